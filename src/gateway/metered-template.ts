import { cacheReadings } from '../interceptors/cache/metrics.js'
import type { Readings } from '../telemetry/feature-metrics.js'
import type { MeteredUpstream } from '../telemetry/upstream-meter.js'
import type { UpstreamTemplate } from '../template/template.js'
import type { Upstream } from '../upstream/upstream.js'

/** What the metrics read of an upstream. `draining` has, by name, the upstreams that reloads have replaced. */
export class MeteredTemplate implements MeteredUpstream {
  constructor(
    private readonly template: UpstreamTemplate,
    private readonly draining: ReadonlyMap<string, Set<Upstream>>,
  ) {}

  get name(): string {
    return this.template.name
  }

  get meter(): MeteredUpstream['meter'] {
    return this.template.meter
  }

  targetHealth(): ReturnType<MeteredUpstream['targetHealth']> {
    return this.template.upstream.targetHealth()
  }

  readings(): Readings | undefined {
    const { cacheStore } = this.template
    return cacheStore && cacheReadings(cacheStore.counts())
  }

  /** A pool that drains still has connections, and an event stream may keep one for days: the gauges include them. */
  poolGauges(): ReturnType<MeteredUpstream['poolGauges']> {
    const sum = { ...this.template.upstream.poolGauges() }
    for (const old of this.draining.get(this.name) ?? []) {
      // A scrape that began before a reload still reads the upstreams that it has replaced.
      if (old === this.template.upstream) continue
      const gauges = old.poolGauges()
      for (const key of ['idle', 'leased', 'connecting', 'streaming', 'pending'] as const) sum[key] += gauges[key]
    }
    return sum
  }
}
