import {
  addDurations,
  countOf,
  type DurationCounts,
  durationsSince,
  percentileMs,
} from '../../telemetry/distribution.js'
import type { MetricsSource } from '../../telemetry/metrics.js'
import type { MetricsSnapshot, RequestTotals } from '../../telemetry/snapshot.js'
import { inBackground } from '../../time/background.js'
import type { Clock, Timer } from '../../time/clock.js'
import type { Steps } from '../../time/steps.js'

export const STEP_MS = 10_000
const STEPS_KEPT = 30
const STEPS_PER_MINUTE = 6

export interface Rates {
  perSecond: number
  /** `null` when there were no requests. */
  p50Ms: number | null
  p99Ms: number | null
}

export interface GatewayRates extends Rates {
  serverErrorsPerSecond: number
  /** Requests that ended as `overloaded`. */
  shedPerSecond: number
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

interface Counts {
  gateway: RequestTotals
  shed: number
  upstreams: Map<string, DurationCounts>
}

/** The counts since the start. */
type Sample = Counts & { at: number }
/** What happened between two samples. */
type Step = Counts & { ms: number }

interface StepRates {
  gateway: GatewayRates
  /** Only those that had a response. */
  upstreams: Map<string, Rates>
}

/** What has been sampled so far. */
export interface Past {
  history: readonly StepRates[]
  /** Durations take room, so they are kept only for the steps of the last minute. */
  recent: readonly Step[]
  latest: Sample
}

const IDLE: Rates = { perSecond: 0, p50Ms: null, p99Ms: null }

/**
 * Rate and latency over the last minutes. It samples counters that the metrics keep anyway, so it adds no cost to a
 * request.
 */
export class TrafficHistory {
  readonly #metrics: Pick<MetricsSource, 'collect'>
  readonly #clock: Clock
  #past: Past
  #timer: Timer
  #isSampling = false

  /** Create it before the first request, as it assumes that all counters start at zero. */
  constructor(metrics: Pick<MetricsSource, 'collect'>, clock: Clock) {
    this.#metrics = metrics
    this.#clock = clock
    const latest = { at: clock.now(), gateway: { durations: [], serverErrors: 0 }, shed: 0, upstreams: new Map() }
    this.#past = { history: [], recent: [], latest }
    this.#timer = this.#schedule()
  }

  /** Take it before the snapshot that it is to be viewed with, so that no sample in it is newer than that. */
  past(): Past {
    return this.#past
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
    // The counters are cumulative, so the next sample makes up for one that fails.
    const snapshot = await this.#metrics.collect([]).catch(() => undefined)
    if (snapshot !== undefined)
      this.#past = await inBackground(extended(this.#past, sampleOf(snapshot, this.#clock.now())))
    this.#isSampling = false
  }
}

/** The last minute includes what `snapshot` has counted since the latest sample. */
export function* trafficView(past: Past, snapshot: MetricsSnapshot, now: number): Steps<TrafficView> {
  const minute = yield* ratesOver([...past.recent, yield* stepBetween(past.latest, sampleOf(snapshot, now))])
  const traffic = <T>(pick: (rates: StepRates) => T): Traffic<T> => ({
    lastMinute: pick(minute),
    history: past.history.map(pick),
  })
  return {
    gateway: traffic(({ gateway }) => gateway),
    upstream: (name) => traffic(({ upstreams }) => upstreams.get(name) ?? IDLE),
  }
}

function* extended({ history, recent, latest }: Past, sample: Sample): Steps<Past> {
  const step = yield* stepBetween(latest, sample)
  return {
    history: [...history, yield* ratesOver([step])].slice(-STEPS_KEPT),
    recent: [...recent, step].slice(-STEPS_PER_MINUTE),
    latest: sample,
  }
}

function sampleOf({ totals, shed, upstreams }: MetricsSnapshot, at: number): Sample {
  return {
    at,
    gateway: totals,
    shed: Object.values(shed).reduce((sum, count) => sum + count),
    upstreams: new Map(upstreams.map(({ name, responseDurations }) => [name, responseDurations])),
  }
}

function* stepBetween(before: Sample, after: Sample): Steps<Step> {
  const upstreams = new Map<string, DurationCounts>()
  for (const [name, durations] of after.upstreams) {
    const added = durationsSince(before.upstreams.get(name) ?? [], durations)
    if (added.length > 0) upstreams.set(name, added)
    yield
  }
  return {
    ms: after.at - before.at,
    gateway: {
      durations: durationsSince(before.gateway.durations, after.gateway.durations),
      serverErrors: after.gateway.serverErrors - before.gateway.serverErrors,
    },
    shed: after.shed - before.shed,
    upstreams,
  }
}

function* ratesOver(steps: Step[]): Steps<StepRates> {
  const sum = (pick: (step: Step) => number): number => steps.reduce((total, step) => total + pick(step), 0)
  const ms = sum((step) => step.ms)
  const rates = (pick: (step: Step) => DurationCounts | undefined): Rates => {
    const durations = steps.map((step) => pick(step) ?? []).reduce(addDurations)
    const [p50Ms, p99Ms] = [percentileMs(durations, 50), percentileMs(durations, 99)]
    return { perSecond: perSecond(countOf(durations), ms), p50Ms, p99Ms }
  }
  const serverErrors = sum(({ gateway }) => gateway.serverErrors)
  const shed = sum((step) => step.shed)
  const byUpstream = new Map<string, Rates>()
  for (const step of steps) {
    for (const name of step.upstreams.keys()) {
      if (byUpstream.has(name)) continue
      byUpstream.set(
        name,
        rates(({ upstreams }) => upstreams.get(name)),
      )
      yield
    }
  }
  return {
    gateway: {
      ...rates(({ gateway }) => gateway.durations),
      serverErrorsPerSecond: perSecond(serverErrors, ms),
      shedPerSecond: perSecond(shed, ms),
    },
    upstreams: byUpstream,
  }
}

const perSecond = (count: number, ms: number): number => rounded((count * 1000) / Math.max(ms, 1000))
const rounded = (value: number): number => Math.round(value * 1000) / 1000
