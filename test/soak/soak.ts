import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { RELOADS, type Round, reload, torment } from './chaos.js'
import { Client } from './client.js'
import { Gateway } from './gateway.js'
import { Ledger } from './ledger.js'
import { applies, type Plan, planner, REQUEST_FAULTS, randomOf } from './plan.js'
import { hasEnded, kill, Target } from './processes.js'
import { baselineOf, checkHeap, checkRest, type Holdings } from './rest.js'
import { keepStream, STREAMS } from './streams.js'

const CLIENTS = 64
/** The retry budget is a share of recent traffic, so no target is killed before there has been some. */
const REQUESTS_BEFORE_KILLS = 2000
const WARM_UP_SHARE = 0.25

export interface SoakOptions {
  requests: number
  seed: number
  /** No request starts after this many seconds. */
  seconds: number
  /** `retry.budget.minPerSecond`, if not the default. */
  minRetries?: number
}

export interface SoakResult {
  ledger: Ledger
  sent: number
  seconds: number
  baseline: Holdings
  heap: { warm: number; last: number }
  retries: number
}

const REQUIRED_HITS = [
  ...(['http1', 'http2'] as const).flatMap((upstream) =>
    [...REQUEST_FAULTS, 'close idle']
      .filter((fault) => applies(fault, upstream))
      .map((fault) => `${fault}/${upstream}`),
  ),
  ...Object.keys(STREAMS),
  ...RELOADS,
]

export function missingHits({ hits }: Ledger): string[] {
  const missing = REQUIRED_HITS.filter((kind) => !hits.has(kind))
  return [...hits.keys()].some((kind) => kind.startsWith('kill/')) ? missing : [...missing, 'kill']
}

export async function soak(options: SoakOptions): Promise<SoakResult> {
  const folder = mkdtempSync(join(tmpdir(), 'sluice-soak-'))
  const targets = [2, 3, 4].map((last, index) => new Target(`127.0.0.${last}`, index === 0, join(folder, 'record')))
  let gateway: Gateway | undefined
  try {
    await Promise.all(targets.map((target) => target.start()))
    gateway = new Gateway(mkdtempSync(join(folder, 'config-')), { targets, minRetries: options.minRetries })
    await gateway.listening()
    return await new Run(gateway, targets, options).complete()
  } finally {
    await Promise.all([gateway, ...targets].map((started) => started && kill(started.child)))
    rmSync(folder, { recursive: true })
  }
}

class Run {
  readonly #ledger = new Ledger()
  readonly #startedAt = performance.now()
  readonly #plan: (number: number) => Plan
  #sent = 0

  constructor(
    readonly gateway: Gateway,
    readonly targets: Target[],
    readonly options: SoakOptions,
  ) {
    this.#plan = planner(options.seed, options.requests)
  }

  async complete(): Promise<SoakResult> {
    const { gateway, options } = this
    const [steady] = this.targets
    const ledger = this.#ledger
    const baseline = await baselineOf(gateway)
    await this.#round(() => this.#sent < options.requests * WARM_UP_SHARE)
    await checkRest(gateway, baseline, ledger)
    const warm = await gateway.heap()
    await this.#round(() => this.#sent < options.requests || this.#lacksHits())
    await checkRest(gateway, baseline, ledger)
    const last = await gateway.heap()

    checkHeap(warm, last, ledger)
    ledger.readRecord(steady.recordFile)
    ledger.close(gateway.failures, steady.host)
    for (const kind of missingHits(ledger)) ledger.violate('missed', kind)
    for (const line of gateway.bugs) ledger.violate('bug', line)
    const retries = (await gateway.metrics())('upstream_retries_total')
    return { ledger, sent: this.#sent, seconds: this.#seconds(), baseline, heap: { warm, last }, retries }
  }

  /** Whether a fault hits depends on timing, so a run goes on, a hundred requests at a time, until all have. */
  #lacksHits(): boolean {
    if (this.#sent % 100 !== 0) return true
    this.#ledger.readRecord(this.targets[0].recordFile)
    return missingHits(this.#ledger).length > 0
  }

  async #round(wantsMore: () => boolean): Promise<void> {
    const { gateway, options } = this
    const stop = new AbortController()
    const killsFrom = this.#sent + (options.minRetries === undefined ? REQUESTS_BEFORE_KILLS : 0)
    // Restarts and reloads at the pace of a short run would take much of a long one's CPU.
    const calm = Math.min(5, Math.max(1, options.requests / 20_000))
    const mayKill = () => this.#sent >= killsFrom
    const round: Round = { gateway, ledger: this.#ledger, signal: stop.signal, calm, mayKill }
    const random = (actor: number) => randomOf(options.seed, -(this.#sent + actor + 1))
    const streams = Object.keys(STREAMS).flatMap((kind) =>
      [1, 2, 3].map((copy) => keepStream(gateway.url, kind as keyof typeof STREAMS, `${kind}#${copy}`, round.ledger)),
    )
    const goesOn = () =>
      !stop.signal.aborted && !hasEnded(gateway.child) && this.#seconds() < options.seconds && wantsMore()
    const actors = [
      reload(random(0), round),
      ...this.targets.slice(1).map((target, index) => torment(target, random(index + 1), round)),
      ...Array.from({ length: CLIENTS }, () => this.#sendWhile(goesOn)),
    ]
    const ends = await Promise.allSettled(actors.map((actor) => actor.finally(() => stop.abort())))
    for (const close of streams) close()
    if (hasEnded(gateway.child)) throw new Error('The gateway ended during the run')
    if (hasEnded(this.targets[0].child)) throw new Error('The healthy target ended during the run')
    for (const end of ends) if (end.status === 'rejected') throw end.reason
  }

  async #sendWhile(goesOn: () => boolean): Promise<void> {
    const client = new Client(this.gateway.url)
    while (goesOn()) {
      const plan = this.#plan(++this.#sent)
      this.#ledger.judge(plan, await client.send(plan))
    }
    client.close()
  }

  #seconds(): number {
    return (performance.now() - this.#startedAt) / 1000
  }
}
