import { BUCKETS_MS } from '../../telemetry/histogram.js'
import type { MetricsSource } from '../../telemetry/metrics.js'
import type { MetricsSnapshot, RouteSnapshot } from '../../telemetry/snapshot.js'
import type { Clock, Timer } from '../../time/clock.js'

export const STEP_MS = 10_000
const STEPS_KEPT = 30
const STEPS_PER_MINUTE = 6

export interface Rates {
  perSecond: number
  /** `null` when there was nothing to time. */
  p50Ms: number | null
  p99Ms: number | null
}

export interface GatewayRates extends Rates {
  serverErrorsPerSecond: number
}

export interface Traffic<T> {
  lastMinute: T
  /** One for each step, oldest first. */
  history: T[]
}

export interface TrafficView {
  gateway: Traffic<GatewayRates>
  upstream(name: string): Traffic<Rates>
}

interface Tally {
  /** Durations, by bucket. */
  counts: readonly number[]
  serverErrors: number
}

/** The counts since the start, by name. */
interface Sample {
  at: number
  routes: Map<string, Tally>
  upstreams: Map<string, Tally>
}

/** What happened between two samples. */
interface Step {
  ms: number
  gateway: Tally
  upstreams: Map<string, Tally>
}

const NOTHING: Tally = { counts: [...BUCKETS_MS, Infinity].map(() => 0), serverErrors: 0 }

/** Rate and latency over the last minutes. It samples the counts that the metrics keep anyway: a request pays nothing. */
export class TrafficHistory {
  readonly #metrics: Pick<MetricsSource, 'collect'>
  readonly #clock: Clock
  readonly #steps: Step[] = []
  #latest: Sample
  #timer: Timer
  #isSampling = false

  /** Begins before the first request. */
  constructor(metrics: Pick<MetricsSource, 'collect'>, clock: Clock) {
    this.#metrics = metrics
    this.#clock = clock
    this.#latest = { at: clock.now(), routes: new Map(), upstreams: new Map() }
    this.#timer = this.#schedule()
  }

  /** The last minute includes what `snapshot` has counted since the latest sample. */
  view(snapshot: MetricsSnapshot): TrafficView {
    const steps = [...this.#steps]
    const minute = [...steps.slice(-STEPS_PER_MINUTE), stepBetween(this.#latest, this.#sampleOf(snapshot))]
    const minuteMs = minute.reduce((sum, { ms }) => sum + ms, 0)
    const traffic = <T>(pick: (step: Step) => Tally, rates: (tally: Tally, ms: number) => T): Traffic<T> => ({
      lastMinute: rates(minute.map(pick).reduce(plus), minuteMs),
      history: steps.map((step) => rates(pick(step), step.ms)),
    })
    return {
      gateway: traffic(({ gateway }) => gateway, gatewayRatesOf),
      upstream: (name) => traffic(({ upstreams }) => upstreams.get(name) ?? NOTHING, ratesOf),
    }
  }

  close(): void {
    this.#timer.cancel()
  }

  #schedule(): Timer {
    return this.#clock.after(STEP_MS, () => void this.#sample(), true)
  }

  async #sample(): Promise<void> {
    this.#timer = this.#schedule()
    if (this.#isSampling) return
    this.#isSampling = true
    // The counts are totals, so the next sample makes up for one that fails.
    const snapshot = await this.#metrics.collect().catch(() => undefined)
    this.#isSampling = false
    if (snapshot === undefined) return
    const sample = this.#sampleOf(snapshot)
    if (this.#steps.push(stepBetween(this.#latest, sample)) > STEPS_KEPT) this.#steps.shift()
    this.#latest = sample
  }

  #sampleOf({ routes, upstreams }: MetricsSnapshot): Sample {
    return {
      at: this.#clock.now(),
      routes: new Map(
        routes.map((route) => [route.name, { counts: route.duration.counts, serverErrors: serverErrorsOf(route) }]),
      ),
      upstreams: new Map(upstreams.map(({ name, response }) => [name, { counts: response.counts, serverErrors: 0 }])),
    }
  }
}

export function serverErrorsOf({ requests }: RouteSnapshot): number {
  let sum = 0
  for (const statuses of Object.values(requests)) {
    for (const status in statuses) if (status.startsWith('5')) sum += statuses[status] ?? 0
  }
  return sum
}

/** Name by name: a total would fall when a reload drops a route, and its counts with it. */
function stepBetween(before: Sample, after: Sample): Step {
  let gateway = NOTHING
  for (const [name, tally] of after.routes) gateway = plus(gateway, growth(before.routes.get(name), tally))
  const upstreams = [...after.upstreams].map(
    ([name, tally]) => [name, growth(before.upstreams.get(name), tally)] as const,
  )
  return { ms: after.at - before.at, gateway, upstreams: new Map(upstreams) }
}

function growth(before: Tally | undefined, after: Tally): Tally {
  if (before === undefined) return after
  const counts = after.counts.map((count, bucket) => count - (before.counts[bucket] ?? 0))
  const serverErrors = after.serverErrors - before.serverErrors
  // What was dropped and brought back has begun anew.
  return serverErrors < 0 || counts.some((count) => count < 0) ? after : { counts, serverErrors }
}

function plus(a: Tally, b: Tally): Tally {
  const counts = a.counts.map((count, bucket) => count + (b.counts[bucket] ?? 0))
  return { counts, serverErrors: a.serverErrors + b.serverErrors }
}

function gatewayRatesOf(tally: Tally, ms: number): GatewayRates {
  return { ...ratesOf(tally, ms), serverErrorsPerSecond: perSecond(tally.serverErrors, ms) }
}

function ratesOf({ counts }: Tally, ms: number): Rates {
  const total = counts.reduce((sum, count) => sum + count)
  const quantile = (share: number): number | null => (total === 0 ? null : rounded(durationAt(total * share, counts)))
  return { perSecond: perSecond(total, ms), p50Ms: quantile(0.5), p99Ms: quantile(0.99) }
}

/** Takes the durations in a bucket to be spread evenly, as Prometheus does. */
function durationAt(rank: number, counts: readonly number[]): number {
  let [below, lower] = [0, 0]
  for (const [bucket, upper] of BUCKETS_MS.entries()) {
    const count = counts[bucket] ?? 0
    if (below + count >= rank) return lower + ((upper - lower) * (rank - below)) / count
    below += count
    lower = upper
  }
  return lower
}

const perSecond = (count: number, ms: number): number => rounded((count * 1000) / Math.max(ms, 1000))
const rounded = (value: number): number => Math.round(value * 1000) / 1000
