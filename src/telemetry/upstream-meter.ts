import { Distribution, type DurationCounts } from './distribution.js'
import { copyReadings, type Metric, type Readings } from './feature-metrics.js'
import { Histogram, type HistogramSnapshot } from './histogram.js'

const NO_CLOSES = {
  ttl: 0,
  idle: 0,
  max_idle: 0,
  max_requests: 0,
  peer: 0,
  error: 0,
  aborted: 0,
  upgraded: 0,
  drained: 0,
}

/** Why a connection left its pool. */
export type CloseReason = keyof typeof NO_CLOSES

/** A pool at this moment. */
export interface PoolGauges {
  idle: number
  leased: number
  connecting: number
  streaming: number
  pending: number
  maxConnections: number
  /** The shortest idle limit that was learned for any of its targets. */
  learnedIdleMs?: number | undefined
}

export interface MeteredUpstream {
  readonly name: string
  readonly meter: UpstreamMeter
  poolGauges(): PoolGauges
  /** Whether each target, by its label, takes requests. */
  targetHealth(): Record<string, boolean>
  /** The metrics of features that keep their own numbers. */
  readings?(): Readings | undefined
}

export interface UpstreamCounts {
  acquire: HistogramSnapshot
  connect: HistogramSnapshot
  response: HistogramSnapshot
  /** The same times as `response`, for the status page's percentiles. */
  responseDurations: DurationCounts
  opened: number
  closed: Record<CloseReason, number>
  readings: Readings
  circuitOpen: boolean
}

/** What has happened to one upstream's pool and attempts, as plain numbers. */
export class UpstreamMeter {
  circuitOpen = false
  /** Rises with every count. A worker reports the upstream only then, or when a gauge has changed. */
  changes = 0
  /** Only the meter changes them. */
  readonly counts = {
    acquire: new Histogram(),
    connect: new Histogram(),
    response: new Histogram(),
    responseDurations: new Distribution(),
    opened: 0,
    closed: { ...NO_CLOSES },
    readings: {} as Readings,
  }

  /** A request got its connection after waiting `ms`. */
  acquired(ms: number): void {
    this.changes++
    this.counts.acquire.observe(ms)
  }

  opened(connectMs: number): void {
    this.changes++
    this.counts.opened++
    this.counts.connect.observe(connectMs)
  }

  closed(reason: CloseReason): void {
    this.changes++
    this.counts.closed[reason]++
  }

  /** An attempt got its response head after `ms`. */
  responded(ms: number): void {
    this.changes++
    this.counts.response.observe(ms)
    this.counts.responseDurations.observe(ms)
  }

  /** Adds one to a feature's counter for this upstream. */
  count({ name }: Metric, label = ''): void {
    this.changes++
    this.counts.readings[name] ??= {}
    const counts = this.counts.readings[name]
    counts[label] = (counts[label] ?? 0) + 1
  }

  snapshot(): UpstreamCounts {
    return {
      acquire: this.counts.acquire.snapshot(),
      connect: this.counts.connect.snapshot(),
      response: this.counts.response.snapshot(),
      responseDurations: this.counts.responseDurations.snapshot(),
      opened: this.counts.opened,
      closed: { ...this.counts.closed },
      readings: copyReadings(this.counts.readings),
      circuitOpen: this.circuitOpen,
    }
  }
}
