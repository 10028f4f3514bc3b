import { atOnce, mapInSteps, type Steps } from '../time/steps.js'
import { addProcesses, addSnapshots, countersOf } from './add-counts.js'
import type { Metric } from './feature-metrics.js'
import { filterReadings } from './feature-metrics.js'
import { NO_ROUTE } from './metrics.js'
import { type Packed, pack, unpack } from './packed.js'
import type { MetricsReport, MetricsSnapshot } from './snapshot.js'

const NOTHING: MetricsReport = {
  snapshot: {
    inFlight: 0,
    shed: { cpu: 0, memory: 0, descriptors: 0 },
    droppedLogLines: 0,
    reloads: { ok: 0, failed: 0 },
    totals: { durations: [], serverErrors: 0 },
    routes: [],
    upstreams: [],
    readings: {},
  },
  process: [],
}

const NOTHING_PACKED = atOnce(pack(NOTHING))

/** What the config has, by name. */
export interface ConfiguredNames {
  routes: ReadonlySet<string>
  upstreams: ReadonlySet<string>
  /** Whether the config still has the feature behind a metric, for this upstream or for the whole gateway. */
  hasMetric(metric: Metric, upstream?: string): boolean
}

/**
 * The counts of one worker and of those it replaced. Floating-point addition depends on its order, so each slot keeps
 * its own history: with a shared one, a `_sum` could drop by its last digit when a worker dies.
 */
export class WorkerCounts {
  #past = NOTHING
  /** It is replaced every second, and seldom read. */
  #latest = NOTHING_PACKED
  #isFinal = false
  #names: ConfiguredNames | undefined

  /** As it is at this call, whether or not the worker reports or ends between the steps, or the config changes. */
  total(): Steps<MetricsReport> {
    return totalOf(this.#latest, this.#past, this.#names)
  }

  update(report: Packed<MetricsReport>): void {
    // A report that is read together with the final counts gets here after them, though it is older.
    if (!this.#isFinal) this.#latest = report
  }

  /** A worker that is exiting sends no process metrics, so its last ones are kept. */
  finish(snapshot: Packed<MetricsSnapshot>): void {
    this.#latest = { snapshot, process: this.#latest.process }
    this.#isFinal = true
  }

  /** The worker has ended. */
  retire(): void {
    const { snapshot, process } = atOnce(this.total())
    this.#past = { snapshot: countersOf(snapshot), process: process.filter(({ type }) => type !== 'gauge') }
    this.#latest = NOTHING_PACKED
    this.#isFinal = false
  }

  /** Drops the series of what has left the config, also for a worker that is dead or has not reported yet. */
  track(names: ConfiguredNames): void {
    this.#names = names
    this.#past = atOnce(narrowed(this.#past, names))
  }
}

function* totalOf(latest: Packed<MetricsReport>, past: MetricsReport, names?: ConfiguredNames): Steps<MetricsReport> {
  const report = yield* unpack<MetricsReport>(latest)
  return yield* addReports(yield* narrowed(report, names), past)
}

function* narrowed({ snapshot, process }: MetricsReport, names: ConfiguredNames | undefined): Steps<MetricsReport> {
  if (names === undefined) return { snapshot, process }
  const routes = snapshot.routes.filter(({ name }) => name === NO_ROUTE || names.routes.has(name))
  const upstreams = yield* mapInSteps(
    snapshot.upstreams.filter(({ name }) => names.upstreams.has(name)),
    (upstream) => ({
      ...upstream,
      readings: filterReadings(upstream.readings, (metric) => names.hasMetric(metric, upstream.name)),
    }),
  )
  const readings = filterReadings(snapshot.readings, (metric) => names.hasMetric(metric))
  return { snapshot: { ...snapshot, routes, upstreams, readings }, process }
}

export function* addReports(a: MetricsReport, b: MetricsReport): Steps<MetricsReport> {
  return { snapshot: yield* addSnapshots(a.snapshot, b.snapshot), process: yield* addProcesses(a.process, b.process) }
}
