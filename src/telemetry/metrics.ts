import { OverloadError } from '../http/overload-error.js'
import { inBackground } from '../time/background.js'
import { mapInSteps, type Steps } from '../time/steps.js'
import { Distribution } from './distribution.js'
import type { ExchangeObserver, FailedHandshake, FinishedExchange } from './exchange.js'
import { exposition } from './exposition.js'
import type { Readings } from './feature-metrics.js'
import type { LastReport, ReportedList } from './last-report.js'
import { LiveRoute, LiveUpstream } from './live-counts.js'
import { metricFamilies } from './metric-families.js'
import { processFamilies, watchProcess } from './prometheus.js'
import { RouteMeter } from './route-meter.js'
import type { MetricsSnapshot, ReloadResult, RouteSnapshot, SnapshotChanges, UpstreamSnapshot } from './snapshot.js'
import type { Tracing } from './tracing/types.js'
import type { MeteredUpstream } from './upstream-meter.js'

/** The `route` label of a request that matched none, or whose route is no longer in the config. */
export const NO_ROUTE = '(none)'

/** The routes and upstreams of the current config. */
export interface Tracked {
  routes: readonly string[]
  upstreams: readonly MeteredUpstream[]
  /** Read at each scrape. */
  readings?(): Readings | undefined
}

/** The counts of a whole gateway, however many processes it has. */
export interface MetricsSource {
  /** With `routes`, the counts of any other route may be left out: those of thousands take a while to copy. */
  collect(routes?: readonly string[]): Promise<MetricsSnapshot>
  /** Gives the counts in Prometheus' text format, in parts that are made as they are read. */
  render(): Promise<Generator<string>>
}

/** The counts of this process. */
export interface Metrics extends MetricsSource {
  /** Sets the routes and upstreams. Those that remain keep their counts, and the series of removed ones are dropped. */
  track(tracked: Tracked): void
  /** For what the gateway has once, however many workers serve. */
  trackGateway(readings: () => Readings): void
  reloaded(result: ReloadResult): void
  /** Each route and each upstream is copied in one step. A reload between the steps does not change which there are. */
  snapshot(): Steps<MetricsSnapshot>
  /**
   * For a worker, which passes each copy on and need not hold them all: the garbage collector would move them. Reading
   * the lists brings `last` up to date.
   */
  changesSince(last: LastReport): SnapshotChanges
}

/** One gateway's counts. They stay plain numbers until a scrape. */
export class GatewayMetrics implements Metrics, ExchangeObserver {
  readonly #droppedLogLines: () => number
  readonly #tracing: Tracing | undefined
  readonly #routeMeters = new Map<string, RouteMeter>()
  readonly #durations = new Distribution()
  readonly #reloads = { ok: 0, failed: 0 }
  readonly #shed = { cpu: 0, memory: 0, descriptors: 0 }
  #routes: ReadonlySet<string> = new Set()
  #upstreams: readonly MeteredUpstream[] = []
  #readings: Tracked['readings']
  #gatewayReadings: Tracked['readings']
  #inFlight = 0
  #serverErrors = 0
  #lastReload: ReloadResult | undefined
  #handshakeFailures: Record<string, number> | undefined

  constructor(droppedLogLines: () => number, tracing?: Tracing) {
    this.#tracing = tracing
    this.#droppedLogLines = droppedLogLines
    watchProcess()
  }

  track({ routes, upstreams, readings }: Tracked): void {
    this.#routes = new Set([...routes, NO_ROUTE])
    this.#upstreams = upstreams
    this.#readings = readings
    for (const route of this.#routeMeters.keys()) if (!this.#routes.has(route)) this.#routeMeters.delete(route)
  }

  trackGateway(readings: () => Readings): void {
    this.#gatewayReadings = readings
  }

  reloaded(result: ReloadResult): void {
    this.#reloads[result]++
    this.#lastReload = result
  }

  started(): void {
    this.#inFlight++
  }

  finished(exchange: FinishedExchange): void {
    this.#inFlight--
    this.#durations.observe(exchange.durationMs)
    if (exchange.status >= 500 && exchange.status < 600) this.#serverErrors++
    if (exchange.error instanceof OverloadError) this.#shed[exchange.error.reason]++
    this.#meterOf(exchange.context.route ?? NO_ROUTE).count(exchange)
  }

  handshakeFailed({ reason }: FailedHandshake): void {
    this.#handshakeFailures ??= {}
    this.#handshakeFailures[reason] = (this.#handshakeFailures[reason] ?? 0) + 1
  }

  *snapshot(names?: readonly string[]): Steps<MetricsSnapshot> {
    const routes = (names ?? [...this.#routeMeters.keys()]).flatMap((name): NamedMeter[] => {
      const meter = this.#routeMeters.get(name)
      return meter === undefined ? [] : [[name, meter]]
    })
    const upstreams = this.#upstreams
    const rest = this.#gatewayCounts()
    return {
      routes: yield* mapInSteps(routes, routeSnapshot),
      upstreams: yield* mapInSteps(upstreams, upstreamSnapshot),
      ...rest,
    }
  }

  changesSince(last: LastReport): SnapshotChanges {
    return {
      routes: changedRoutes([...this.#routeMeters], last.routes),
      upstreams: changedUpstreams(this.#upstreams, last.upstreams),
      ...this.#gatewayCounts(),
    }
  }

  #gatewayCounts(): Omit<MetricsSnapshot, 'routes' | 'upstreams'> {
    return {
      inFlight: this.#inFlight,
      shed: { ...this.#shed },
      droppedLogLines: this.#droppedLogLines(),
      reloads: { ...this.#reloads },
      ...(this.#lastReload && { lastReload: this.#lastReload }),
      ...(this.#handshakeFailures && { handshakeFailures: { ...this.#handshakeFailures } }),
      totals: { durations: this.#durations.snapshot(), serverErrors: this.#serverErrors },
      readings: { ...this.#readings?.(), ...this.#gatewayReadings?.() },
      ...(this.#tracing?.counts && { tracing: structuredClone(this.#tracing.counts) }),
    }
  }

  collect(routes?: readonly string[]): Promise<MetricsSnapshot> {
    return inBackground(this.snapshot(routes))
  }

  async render(): Promise<Generator<string>> {
    const routes = Array.from(this.#routeMeters, ([name, meter]) => new LiveRoute(name, meter))
    const upstreams = this.#upstreams.map((upstream) => new LiveUpstream(upstream))
    return exposition([
      ...metricFamilies({ routes, upstreams, ...this.#gatewayCounts() }),
      ...(await processFamilies()),
    ])
  }

  #meterOf(route: string): RouteMeter {
    const known = this.#routeMeters.get(route)
    if (known) return known
    if (route !== NO_ROUTE && !this.#routes.has(route)) return this.#meterOf(NO_ROUTE)
    const meter = new RouteMeter()
    this.#routeMeters.set(route, meter)
    return meter
  }
}

type NamedMeter = readonly [name: string, meter: RouteMeter]

const routeSnapshot = ([name, meter]: NamedMeter): RouteSnapshot => ({ name, ...meter.snapshot() })

function upstreamSnapshot(upstream: MeteredUpstream): UpstreamSnapshot {
  const counts = upstream.meter.snapshot()
  Object.assign(counts.readings, upstream.readings?.())
  return { name: upstream.name, pool: { ...upstream.poolGauges() }, targets: upstream.targetHealth(), ...counts }
}

function* changedRoutes(routes: readonly NamedMeter[], last: ReportedList): Generator<RouteSnapshot | null> {
  for (const [index, route] of routes.entries()) {
    const [, meter] = route
    yield last.update(index, meter, meter.changes) ? routeSnapshot(route) : null
  }
  last.end(routes.length)
}

function* changedUpstreams(
  upstreams: readonly MeteredUpstream[],
  last: ReportedList,
): Generator<UpstreamSnapshot | null> {
  for (const [index, upstream] of upstreams.entries()) {
    const { name, meter } = upstream
    // The gauges change without the meter's knowledge, and are small enough to compare.
    const gauges = [meter.circuitOpen, upstream.poolGauges(), upstream.targetHealth(), upstream.readings?.()]
    yield last.update(index, meter, JSON.stringify([name, meter.changes, gauges])) ? upstreamSnapshot(upstream) : null
  }
  last.end(upstreams.length)
}
