import type { MetricsSource } from '../../telemetry/metrics.js'
import type { FailureRecord } from '../../telemetry/recent-failures.js'
import type { MetricsSnapshot, ReloadResult } from '../../telemetry/snapshot.js'
import { inBackground } from '../../time/background.js'
import type { Clock } from '../../time/clock.js'
import { mapInSteps } from '../../time/steps.js'
import type { Refusal, StatusConfig } from './config.js'
import { explainFailures, type Failure } from './failures.js'
import { PAGE_SIZE, type RoutePage, type RouteQuery, routePage, withCounts } from './routes.js'
import { type GatewayRates, type Rates, STEP_MS, type Traffic, TrafficHistory, trafficView } from './traffic.js'
import { groupBy, type UpstreamReport, type UpstreamStatus, upstreamStatus } from './upstreams.js'

/** What one serving process reports besides its metrics. */
export interface StatusReport {
  /** Newest first. */
  failures: FailureRecord[]
  upstreams: UpstreamReport[]
}

interface Reload {
  time: Date
  result: ReloadResult
  error: string | undefined
  needsRestart: readonly string[]
}

export interface CertificateStatus {
  name: string
  source: 'file' | 'acme'
  /** Null until ACME has obtained it. */
  expiresAt: string | null
  renewsAt: string | null
  /** Why the last try to obtain or renew it failed. */
  error: string | null
  retryAt: string | null
}

export interface StatusSources {
  clock: Clock
  metrics: Pick<MetricsSource, 'collect'>
  /** The running config. */
  config(): StatusConfig
  isReady(): boolean
  lastReload(): Reload | undefined
  certificates(): CertificateStatus[]
  /** One from each process that answers. */
  reports(): Promise<StatusReport[]>
}

/** The answer to `/status`. Users' scripts read it, so a field is never renamed or removed: see docs/reference/status.md. */
export interface Status {
  time: string
  startedAt: string
  ready: boolean
  workers: number
  inFlight: number
  shed: MetricsSnapshot['shed']
  buffers: { bytes: number; maxBytes: number | null }
  stepMs: number
  traffic: Traffic<GatewayRates>
  reload: { time: string; result: ReloadResult; error: string | null; needsRestart: readonly string[] } | null
  certificates: CertificateStatus[]
  failures: Failure[]
  upstreams: (UpstreamStatus & { traffic: Traffic<Rates> })[]
  refusals: { total: number; items: Refusal[] }
  routes: RoutePage
}

/** Assembles the status of the whole gateway on each request. */
export class StatusReporter {
  readonly #sources: StatusSources
  readonly #history: TrafficHistory
  readonly #startedAt = new Date().toISOString()

  constructor(sources: StatusSources) {
    this.#sources = sources
    this.#history = new TrafficHistory(sources.metrics, sources.clock)
  }

  async read(routeQuery: RouteQuery): Promise<Status> {
    const sources = this.#sources
    const config = sources.config()
    const routes = await inBackground(routePage(config, routeQuery))
    const reports = await sources.reports()
    const past = this.#history.past()
    const snapshot = await sources.metrics.collect(routes.items.map(({ name }) => name))
    const traffic = await inBackground(trafficView(past, snapshot, sources.clock.now()))
    const reload = sources.lastReload()
    const counts = new Map(snapshot.upstreams.map((upstream) => [upstream.name, upstream]))
    const reported = groupBy(
      reports.flatMap(({ upstreams }) => upstreams),
      ({ name }) => name,
    )
    const upstreams = await inBackground(
      mapInSteps(Object.values(config.upstreams), (settings) =>
        Object.assign(upstreamStatus(settings, counts.get(settings.name), reported.get(settings.name) ?? []), {
          traffic: traffic.upstream(settings.name),
        }),
      ),
    )
    const failures = reports.flatMap((report) => report.failures)
    return {
      time: new Date().toISOString(),
      startedAt: this.#startedAt,
      ready: sources.isReady(),
      workers: reports.length,
      inFlight: snapshot.inFlight,
      shed: snapshot.shed,
      buffers: {
        bytes: snapshot.readings.sluice_buffered_bytes?.[''] ?? 0,
        maxBytes: snapshot.readings.sluice_buffered_max_bytes?.[''] ?? null,
      },
      stepMs: STEP_MS,
      traffic: traffic.gateway,
      reload: reload === undefined ? null : summarizeReload(reload),
      certificates: sources.certificates(),
      failures: explainFailures(failures, config),
      upstreams,
      refusals: refusalPage(config, routeQuery),
      routes: withCounts(routes, snapshot.routes),
    }
  }

  close(): void {
    this.#history.close()
  }
}

/** The JSON in parts: one for each field, and for each item of a list. */
export function* statusJson(status: Status): Generator<string> {
  for (const [index, [name, value]] of Object.entries(status).entries()) {
    yield `${index === 0 ? '{' : ','}"${name}":`
    if (Array.isArray(value) && value.length > 0) {
      for (const [at, item] of value.entries()) yield `${at === 0 ? '[' : ','}${JSON.stringify(item)}`
      yield ']'
    } else yield JSON.stringify(value)
  }
  yield '}'
}

function refusalPage({ gatewayApi }: StatusConfig, { search }: RouteQuery): Status['refusals'] {
  const all = gatewayApi?.refusals ?? []
  const wanted = search.toLowerCase()
  return {
    total: all.length,
    items: all.filter(({ object }) => object.toLowerCase().includes(wanted)).slice(0, PAGE_SIZE),
  }
}

function summarizeReload({ time, result, error, needsRestart }: Reload): Status['reload'] {
  return { time: time.toISOString(), result, error: error ?? null, needsRestart }
}
