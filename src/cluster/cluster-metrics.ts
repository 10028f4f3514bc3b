import type { Config } from '../config/settings.js'
import { workerFamilies } from '../telemetry/metric-families.js'
import type { Metrics, MetricsSource } from '../telemetry/metrics.js'
import { processFamilies, renderReport } from '../telemetry/prometheus.js'
import type { MetricsReport, MetricsSnapshot } from '../telemetry/snapshot.js'
import { addReports } from '../telemetry/worker-counts.js'
import type { Crew } from './crew.js'
import { chainsOf } from './shares.js'

/** The counts of the primary and of all workers, living and dead, as those of one gateway. */
export class ClusterMetrics implements MetricsSource {
  readonly contentType: string
  readonly #own: Metrics
  readonly #crew: Crew
  readonly #refresh: () => Promise<unknown>
  #maxConnections = new Map<string, number>()

  /** `refresh` brings the counts at the crew's posts up to date, as far as the workers answer. */
  constructor(own: Metrics, crew: Crew, refresh: () => Promise<unknown>) {
    this.contentType = own.contentType
    this.#own = own
    this.#crew = crew
    this.#refresh = refresh
  }

  track(config: Config): void {
    const upstreams = Object.values(config.upstreams)
    const cached = chainsOf(config).filter(({ chain }) => typeof chain.cache === 'object')
    const names = {
      routes: new Set(config.routes.map(({ name }) => name)),
      upstreams: new Set(upstreams.map(({ name }) => name)),
      caches: new Set(cached.flatMap(({ name }) => name ?? [])),
      hasRedis: config.redis !== undefined,
    }
    for (const { counts } of this.#crew.posts) counts.track(names)
    this.#maxConnections = new Map(upstreams.map(({ name, pool }) => [name, pool.maxConnections]))
  }

  async collect(): Promise<MetricsSnapshot> {
    return (await this.#report()).snapshot
  }

  async render(): Promise<string> {
    const { snapshot, process } = await this.#report()
    const { serving, restarts } = this.#crew
    return renderReport({ snapshot, process: [...workerFamilies(serving.length, restarts), ...process] })
  }

  async #report(): Promise<MetricsReport> {
    await this.#refresh()
    const own = { process: await processFamilies(), snapshot: this.#own.snapshot() }
    const { snapshot, process } = this.#crew.posts.map(({ counts }) => counts.total).reduce(addReports, own)
    // The limit stands also while a worker is away.
    const upstreams = snapshot.upstreams.map((upstream) => {
      const maxConnections = this.#maxConnections.get(upstream.name) ?? upstream.pool.maxConnections
      return { ...upstream, pool: { ...upstream.pool, maxConnections } }
    })
    return { snapshot: { ...snapshot, upstreams }, process }
  }
}
