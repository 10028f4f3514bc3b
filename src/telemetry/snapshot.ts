import type { CacheCounts } from './cache-meter.js'
import type { MetricFamily } from './metric-family.js'
import type { RequestTotals, RouteCounts } from './route-meter.js'
import type { TracingCounts } from './tracing/types.js'
import type { PoolGauges, UpstreamCounts } from './upstream-meter.js'

export type ReloadResult = 'ok' | 'failed'

export interface RouteSnapshot extends RouteCounts {
  name: string
}

export interface UpstreamSnapshot extends UpstreamCounts {
  name: string
  pool: PoolGauges
  targets: Record<string, boolean>
  cache?: CacheCounts
}

export interface RedisCounts {
  up: boolean
  /** Requests that Redis was to count, and did not. */
  errors: number
}

/** All of a gateway's counts at one moment. It is plain JSON, so that it can pass between processes. */
export interface MetricsSnapshot {
  inFlight: number
  droppedLogLines: number
  reloads: Record<ReloadResult, number>
  /** Absent until there has been one. Only the primary counts reloads. */
  lastReload?: ReloadResult
  /** By reason. Absent until there is one. */
  handshakeFailures?: Record<string, number>
  /** Of every route that there has been, so a reload does not lower them. */
  totals: RequestTotals
  /** Only those that have had a request: a large route table costs a scrape nothing until it is used. */
  routes: RouteSnapshot[]
  upstreams: UpstreamSnapshot[]
  redis?: RedisCounts
  /** Absent until `tracing` has been configured. */
  tracing?: TracingCounts
}

/** All that a scrape needs from one process. */
export interface MetricsReport {
  snapshot: MetricsSnapshot
  process: MetricFamily[]
}
