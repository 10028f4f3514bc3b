// A scrape reads each figure when it writes its line. A copy of all counts would outlive the young collections that the
// scrape causes, and each scrape of a large gateway would bring a full collection megabytes nearer.
import type { Readings } from './feature-metrics.js'
import type { HistogramSnapshot } from './histogram.js'
import type { RouteMeter } from './route-meter.js'
import type { RouteSnapshot, ScrapedUpstream } from './snapshot.js'
import type { MeteredUpstream, PoolGauges } from './upstream-meter.js'

export class LiveRoute implements RouteSnapshot {
  readonly name: string
  readonly #meter: RouteMeter

  constructor(name: string, meter: RouteMeter) {
    this.name = name
    this.#meter = meter
  }

  get requests(): Record<string, number> {
    return this.#meter.requests()
  }

  get errors(): Record<string, number> {
    return this.#meter.errors()
  }

  get duration(): HistogramSnapshot {
    return this.#meter.duration.snapshot()
  }
}

export class LiveUpstream implements ScrapedUpstream {
  readonly name: string
  readonly #upstream: MeteredUpstream

  constructor(upstream: MeteredUpstream) {
    this.name = upstream.name
    this.#upstream = upstream
  }

  get pool(): PoolGauges {
    return this.#upstream.poolGauges()
  }

  get targets(): Record<string, boolean> {
    return this.#upstream.targetHealth()
  }

  get acquire(): HistogramSnapshot {
    return this.#upstream.meter.counts.acquire.snapshot()
  }

  get connect(): HistogramSnapshot {
    return this.#upstream.meter.counts.connect.snapshot()
  }

  get response(): HistogramSnapshot {
    return this.#upstream.meter.counts.response.snapshot()
  }

  get opened(): number {
    return this.#upstream.meter.counts.opened
  }

  get closed(): ScrapedUpstream['closed'] {
    return this.#upstream.meter.counts.closed
  }

  get readings(): Readings {
    const { readings } = this.#upstream.meter.counts
    const own = this.#upstream.readings?.()
    return own === undefined ? readings : { ...readings, ...own }
  }

  get circuitOpen(): boolean {
    return this.#upstream.meter.circuitOpen
  }
}
