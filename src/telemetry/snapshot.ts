import type { ShedReason } from '../http/overload-error.js'
import type { DurationCounts } from './distribution.js'
import type { Readings } from './feature-metrics.js'
import type { MetricFamily } from './metric-family.js'
import type { RouteCounts } from './route-meter.js'
import type { TracingCounts } from './tracing/types.js'
import type { PoolGauges, UpstreamCounts } from './upstream-meter.js'

export type ReloadResult = 'ok' | 'failed'

export interface RequestTotals {
  durations: DurationCounts
  serverErrors: number
}

export interface RouteSnapshot extends RouteCounts {
  name: string
}

export interface UpstreamSnapshot extends UpstreamCounts {
  name: string
  pool: PoolGauges
  targets: Record<string, boolean>
}

/** All of a gateway's counts, those of each route and each upstream from one moment. It is plain JSON, so that it can pass between processes. */
export interface MetricsSnapshot {
  inFlight: number
  /** Requests that ended as `overloaded`, by what the gateway was short of. */
  shed: Record<ShedReason, number>
  droppedLogLines: number
  reloads: Record<ReloadResult, number>
  /** Absent until there has been one. Only the primary counts reloads. */
  lastReload?: ReloadResult
  /** By reason. Absent until there is one. */
  handshakeFailures?: Record<string, number>
  /** Includes removed routes, so that a reload never lowers the totals. */
  totals: RequestTotals
  /** Only those that have had a request: a large route table costs a scrape nothing until it is used. */
  routes: RouteSnapshot[]
  upstreams: UpstreamSnapshot[]
  /** The metrics of features that belong to no upstream. */
  readings: Readings
  /** Absent until `tracing` has been configured. */
  tracing?: TracingCounts
}

export type ScrapedUpstream = Omit<UpstreamSnapshot, 'responseDurations'>

/** What a scrape reads: a snapshot, or the live counts. */
export interface ScrapedCounts extends Omit<MetricsSnapshot, 'upstreams'> {
  upstreams: readonly ScrapedUpstream[]
}

/**
 * A snapshot whose routes and upstreams are each copied when their turn comes, and can be read once. `null` stands for
 * the item that the last report had at that position.
 */
export interface SnapshotChanges extends Omit<MetricsSnapshot, 'routes' | 'upstreams'> {
  routes: Iterable<RouteSnapshot | null>
  upstreams: Iterable<UpstreamSnapshot | null>
}

/** All that a scrape needs from one process. */
export interface MetricsReport<Snapshot = MetricsSnapshot> {
  snapshot: Snapshot
  process: MetricFamily[]
}
