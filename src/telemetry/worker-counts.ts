import { addProcesses, addSnapshots, countersOf } from './add-counts.js'
import type { MetricFamily } from './metric-family.js'
import { NO_ROUTE } from './metrics.js'
import { noRequests } from './route-meter.js'
import type { MetricsReport, MetricsSnapshot } from './snapshot.js'

const NOTHING: MetricsReport = {
  snapshot: {
    inFlight: 0,
    droppedLogLines: 0,
    reloads: { ok: 0, failed: 0 },
    totals: noRequests(),
    routes: [],
    upstreams: [],
  },
  process: [],
}

/** What the config has, by name. */
export interface Names {
  routes: ReadonlySet<string>
  upstreams: ReadonlySet<string>
  /** The upstreams that have a cache. */
  caches: ReadonlySet<string>
  hasRedis: boolean
}

/**
 * The counts of one worker, and of all that had its place before. A sum of fractions depends on its order, so each
 * place keeps its own past: in one common past, a `_sum` could go back by its last digit when a worker dies.
 */
export class WorkerCounts {
  #past = NOTHING
  #latest = NOTHING
  #names: Names | undefined

  get total(): MetricsReport {
    return addReports(this.#latest, this.#past)
  }

  /** A worker on its way out has no time for the metrics of its process. */
  update(snapshot: MetricsSnapshot, process: MetricFamily[] = this.#latest.process): void {
    this.#latest = this.#narrowed({ snapshot, process })
  }

  /** The worker has ended. */
  retire(): void {
    const { snapshot, process } = this.total
    this.#past = { snapshot: countersOf(snapshot), process: process.filter(({ type }) => type !== 'gauge') }
    this.#latest = NOTHING
  }

  /** The series of what has left the config go, also those of a worker that is dead or late. */
  track(names: Names): void {
    this.#names = names
    this.#past = this.#narrowed(this.#past)
    this.#latest = this.#narrowed(this.#latest)
  }

  #narrowed({ snapshot, process }: MetricsReport): MetricsReport {
    const names = this.#names
    if (names === undefined) return { snapshot, process }
    const routes = snapshot.routes.filter(({ name }) => name === NO_ROUTE || names.routes.has(name))
    const upstreams = snapshot.upstreams
      .filter(({ name }) => names.upstreams.has(name))
      .map((upstream) => (names.caches.has(upstream.name) ? upstream : { ...upstream, cache: undefined }))
    const redis = names.hasRedis ? snapshot.redis : undefined
    return { snapshot: { ...snapshot, routes, upstreams, redis }, process }
  }
}

export function addReports(a: MetricsReport, b: MetricsReport): MetricsReport {
  return { snapshot: addSnapshots(a.snapshot, b.snapshot), process: addProcesses(a.process, b.process) }
}
