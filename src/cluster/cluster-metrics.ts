import { CACHE_METRICS } from '../interceptors/cache/metrics.js'
import { REDIS_METRICS } from '../interceptors/rate-limit/redis-counter.js'
import type { Config } from '../schema/root.js'
import { exposition } from '../telemetry/exposition.js'
import type { Metric } from '../telemetry/feature-metrics.js'
import { metricFamilies, workerFamilies } from '../telemetry/metric-families.js'
import type { MetricFamily } from '../telemetry/metric-family.js'
import type { Metrics, MetricsSource } from '../telemetry/metrics.js'
import { processFamilies } from '../telemetry/prometheus.js'
import type { MetricsReport, MetricsSnapshot } from '../telemetry/snapshot.js'
import { addReports } from '../telemetry/worker-counts.js'
import { upstreamsOf } from '../template/settings.js'
import { inBackground } from '../time/background.js'
import { mapInSteps, type Steps } from '../time/steps.js'
import type { Supervisor } from './supervisor.js'

/** Sums the metrics of the primary and of all workers, including dead ones. */
export class ClusterMetrics implements MetricsSource {
  readonly #own: Metrics
  readonly #supervisor: Supervisor
  readonly #refresh: () => Promise<unknown>
  #maxConnections = new Map<string, number>()

  /** `refresh` updates each slot's counts from its worker, if that answers in time. */
  constructor(own: Metrics, supervisor: Supervisor, refresh: () => Promise<unknown>) {
    this.#own = own
    this.#supervisor = supervisor
    this.#refresh = refresh
  }

  track(config: Config): void {
    const upstreams = upstreamsOf(config)
    const calls = [
      ...upstreams.map((chain) => ({ upstream: chain.name, chain })),
      ...config.routes.flatMap((route) => route.calls),
    ]
    const cached = new Set(calls.filter(({ chain }) => typeof chain.cache === 'object').map((call) => call.upstream))
    const names = {
      routes: new Set(config.routes.map(({ name }) => name)),
      upstreams: new Set(upstreams.map(({ name }) => name)),
      hasMetric(metric: Metric, upstream = ''): boolean {
        if (CACHE_METRICS.includes(metric)) return cached.has(upstream)
        return config.redis !== undefined || !REDIS_METRICS.includes(metric)
      },
    }
    for (const { counts } of this.#supervisor.slots) counts.track(names)
    this.#maxConnections = new Map(upstreams.map(({ name, pool }) => [name, pool.maxConnections]))
  }

  async collect(): Promise<MetricsSnapshot> {
    await this.#refresh()
    return (await inBackground(this.#sum([]))).snapshot
  }

  async render(): Promise<Generator<string>> {
    await this.#refresh()
    const { snapshot, process } = await inBackground(this.#sum(await processFamilies()))
    const { serving, restarts } = this.#supervisor
    return exposition([...metricFamilies(snapshot), ...workerFamilies(serving.length, restarts), ...process])
  }

  *#sum(ownProcess: MetricFamily[]): Steps<MetricsReport> {
    const limits = this.#maxConnections
    const totals = this.#supervisor.slots.map(({ counts }) => counts.total())
    let sum = { snapshot: yield* this.#own.snapshot(), process: ownProcess }
    for (const total of totals) sum = yield* addReports(sum, yield* total)
    const { snapshot, process } = sum
    // Report the configured limit, not the sum of the shares, which is lower while a worker is being replaced.
    const upstreams = yield* mapInSteps(snapshot.upstreams, (upstream) => {
      const maxConnections = limits.get(upstream.name) ?? upstream.pool.maxConnections
      return { ...upstream, pool: { ...upstream.pool, maxConnections } }
    })
    return { snapshot: { ...snapshot, upstreams }, process }
  }
}
