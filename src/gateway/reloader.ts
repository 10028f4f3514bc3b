import { ConfigError, formatProblem } from '../config/config-error.js'
import { describeCause } from '../http/gateway-error.js'
import { ListenError } from '../http/listen-error.js'
import type { Config } from '../schema/root.js'
import type { Log } from '../telemetry/log.js'
import type { ReloadResult } from '../telemetry/snapshot.js'
import type { Telemetry } from '../telemetry/telemetry.js'
import { upstreamsOf } from '../template/settings.js'
import type { LiveCertificates } from './certificates.js'
import { applicablePart } from './restart-settings.js'
import type { Service } from './service.js'

export interface ReloadReport {
  time: Date
  result: ReloadResult
  /** Why it failed, with the place of each mistake. */
  error: string | undefined
  /** The settings that differ from the running config, and that only a restart applies. */
  needsRestart: readonly string[]
}

interface ReloaderOptions {
  telemetry: Telemetry
  service: Service
  certificates: LiveCertificates
  /** Aborted when the gateway begins to close. */
  closing: AbortSignal
}

/** Switches a running gateway to another config, either completely or not at all. */
export class Reloader {
  /** The running config. */
  config: Config
  last: ReloadReport | undefined
  readonly #options: ReloaderOptions
  #queue: Promise<unknown> = Promise.resolve()
  #hasFileFailed = false

  constructor(config: Config, options: ReloaderOptions) {
    this.config = config
    this.#options = options
  }

  /** Reloads run one at a time, so that a slow one cannot overwrite a later one. */
  reload(load: () => Promise<Config>, isSameFile = false): Promise<void> {
    const done = this.#queue.then(() => this.#run(load, isSameFile))
    this.#queue = done.catch(() => {})
    return done
  }

  async #run(load: () => Promise<Config>, isSameFile: boolean): Promise<void> {
    const { closing } = this.#options
    try {
      const wanted = await load()
      if (!closing.aborted) await this.#apply(wanted, isSameFile)
    } catch (error) {
      // A reload that the shutdown has interrupted is no failure.
      if (closing.aborted && error === closing.reason) return
      if (!isSameFile) this.#hasFileFailed = true
      if (!closing.aborted) this.#reportFailure(error)
      throw error
    }
  }

  async #apply(wanted: Config, isSameFile: boolean): Promise<void> {
    const { telemetry, service, certificates, closing } = this.#options
    const { config, needsRestart } = applicablePart(this.config, wanted)
    // This comes first, because it is the only step that can fail.
    await service.replace(config, closing)
    telemetry.configure(config.log)
    this.config = config
    await certificates.follow(config)

    if (!isSameFile) this.#hasFileFailed = false
    if (!this.#hasFileFailed) this.#record('ok', undefined, needsRestart)
    telemetry.log.info({ routes: config.routes.length, upstreams: upstreamsOf(config).length }, 'config reloaded')
    if (isSameFile) return
    logWarnings(config, telemetry.log)
    if (needsRestart.length > 0) telemetry.log.warn({ settings: needsRestart }, 'these settings need a restart')
  }

  #reportFailure(thrown: unknown): void {
    const error = describeCause(thrown)
    this.#record('failed', error, this.last?.needsRestart ?? [])
    const problems = thrown instanceof ConfigError ? thrown.lines : thrown instanceof ListenError && [thrown.message]
    const fields = problems ? { problems } : { err: thrown }
    this.#options.telemetry.log.error(fields, 'reload failed; the running config stays')
  }

  #record(result: ReloadResult, error: string | undefined, needsRestart: readonly string[]): void {
    this.last = { time: new Date(), result, error, needsRestart }
    this.#options.telemetry.metrics.reloaded(result)
  }
}

/** A generated config may repeat one habit in every route. */
const MAX_LOGGED_WARNINGS = 100

export function logWarnings({ warnings }: Config, log: Log): void {
  if (warnings.length === 0) return
  const lines = warnings.slice(0, MAX_LOGGED_WARNINGS).map(formatProblem)
  if (warnings.length > lines.length) lines.push(`and ${warnings.length - lines.length} more, which sluice check lists`)
  log.warn({ warnings: lines }, 'the config has warnings')
}
