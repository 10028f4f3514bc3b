import { readdirSync, readFileSync } from 'node:fs'
import { describeCause } from '../http/gateway-error.js'
import type { Config } from '../schema/root.js'
import type { Log } from '../telemetry/log.js'
import { throttledWarning } from '../telemetry/throttled-warning.js'
import { upstreamsOf } from '../template/settings.js'
import { systemClock, type Timer } from '../time/clock.js'
import { type DescriptorDemand, descriptors } from '../transport/descriptors.js'
import { probeDescriptors } from '../transport/local-failure.js'

const CHECK_EVERY_MS = 1000
/** What Node holds by itself, for a system where that cannot be counted. */
const USUALLY_TAKEN = 24

/** The connections that a config allows in the process that serves it. */
export function demandOf(config: Config): DescriptorDemand {
  const pooled = upstreamsOf(config).reduce((sum, { pool }) => sum + pool.maxConnections, 0)
  return { clients: config.server.limits.connections, upstreams: pooled }
}

/** Keeps the process's descriptor budget in line with its limit and its config, and warns when they do not fit. */
export class DescriptorWatch {
  readonly #log: Log
  readonly #warnOfNone: (cause: string) => void
  readonly #taken: number
  #limit = limitFromProc() ?? limitFromReport()
  #demand: DescriptorDemand = { clients: 0, upstreams: 0 }
  #lastShortfall = ''
  #timer: Timer | undefined

  /** `toBeTaken` is what the process has yet to open beside connections. */
  constructor(log: Log, toBeTaken = 0) {
    this.#log = log
    this.#taken = countTaken() + toBeTaken
    this.#warnOfNone = throttledWarning(log, systemClock, 'no file descriptor is left; new clients are dropped')
    this.#check()
  }

  plan(demand: DescriptorDemand): void {
    const limit = this.#limit
    const needed = descriptors.plan(limit, this.#taken, demand)
    const shortfall = needed > limit ? `${limit} ${needed}` : ''
    this.#demand = demand
    if (shortfall !== '' && shortfall !== this.#lastShortfall) {
      const advice = 'raise the hard limit (ulimit -Hn), or lower server.limits.connections and pool.maxConnections'
      this.#log.warn({ limit, needed, advice }, 'the limit on open files is too low for this config')
    }
    this.#lastShortfall = shortfall
  }

  close(): void {
    this.#timer?.cancel()
  }

  /** Something that the budget does not count, such as a module, can use up the reserve. No event tells of that. */
  #check(): void {
    const shortage = probeDescriptors()
    if (shortage !== undefined) this.#warnOfNone(describeCause(shortage))
    // `prlimit` changes the limit of a running process.
    const limit = limitFromProc() ?? this.#limit
    if (limit !== this.#limit) {
      this.#limit = limit
      this.plan(this.#demand)
    }
    this.#timer = systemClock.after(CHECK_EVERY_MS, () => this.#check(), true)
  }
}

function countTaken(): number {
  try {
    return Math.max(
      0,
      readdirSync('/proc/self/fd').length - descriptors.clients - descriptors.upstreams - descriptors.files,
    )
  } catch {
    return USUALLY_TAKEN
  }
}

/** The soft limit, which Node has raised to the hard one at its start. */
function limitFromProc(): number | undefined {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1] ?? Infinity)
  } catch {
    return undefined
  }
}

/** Slower, for systems without /proc. Windows has no such limit. */
function limitFromReport(): number {
  const { userLimits } = process.report.getReport() as { userLimits?: { open_files?: { soft: number | string } } }
  return Number(userLimits?.open_files?.soft) || Infinity
}
