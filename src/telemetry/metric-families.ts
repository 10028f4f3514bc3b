import { featureFamilies } from './feature-metrics.js'
import { type HistogramSeries, type Labels, type LazyFamily, type Sample, withLabel } from './metric-family.js'
import type { ScrapedCounts, ScrapedUpstream } from './snapshot.js'

const POOL_STATES = ['idle', 'leased', 'connecting', 'streaming'] as const

/** Every `sluice_` metric: those of the core, which are named here, and those that features declare. */
export function metricFamilies(snapshot: ScrapedCounts): LazyFamily[] {
  return [
    ...requestFamilies(snapshot),
    ...attemptFamilies(snapshot),
    ...poolFamilies(snapshot),
    ...healthFamilies(snapshot),
    ...featureFamilies(snapshot.readings, snapshot.upstreams),
    ...tracingFamilies(snapshot),
    counter(
      'sluice_handshake_failures_total',
      'Client connections that ended in their PROXY header or TLS handshake, by reason.',
      splitBy('reason', snapshot.handshakeFailures ?? {}, {}),
    ),
    counter(
      'sluice_config_reloads_total',
      'Reloads of the config, by result.',
      splitBy('result', snapshot.reloads, {}),
    ),
    gauge('sluice_config_last_reload_successful', 'Whether the last reload, if there was one, took effect.', [
      { labels: {}, value: Number(snapshot.lastReload !== 'failed') },
    ]),
    counter('sluice_log_lines_dropped_total', 'Log lines that the output did not take.', [
      { labels: {}, value: snapshot.droppedLogLines },
    ]),
  ]
}

/** Only a gateway with workers has these. */
export function workerFamilies(serving: number, restarts: number): LazyFamily[] {
  return [
    gauge('sluice_workers', 'Workers that serve requests.', [{ labels: {}, value: serving }]),
    counter('sluice_worker_restarts_total', 'Workers that ended and had to be replaced.', [
      { labels: {}, value: restarts },
    ]),
  ]
}

function requestFamilies({ routes, inFlight, shed }: ScrapedCounts): LazyFamily[] {
  return [
    counter(
      'sluice_requests_total',
      'Finished requests.',
      flatMap(routes, ({ name: route, requests }) =>
        Object.entries(requests).map(([key, value]) => {
          const [method, status] = key.split(' ') as [string, string]
          return { labels: { route, method, status }, value }
        }),
      ),
    ),
    histogram(
      'sluice_request_duration_seconds',
      'Time from the head of a request to the end of its response.',
      map(routes, ({ name: route, duration }) => ({ labels: { route }, histogram: duration })),
    ),
    gauge('sluice_requests_in_flight', 'Requests that have begun and not finished.', [{ labels: {}, value: inFlight }]),
    counter(
      'sluice_errors_total',
      'Requests that failed, by error code.',
      flatMap(routes, ({ name: route, errors }) => splitBy('code', errors, { route })),
    ),
    counter(
      'sluice_shed_total',
      'Requests refused as overloaded, by what the gateway was short of.',
      splitBy('reason', shed, {}),
    ),
  ]
}

function attemptFamilies({ upstreams }: ScrapedCounts): LazyFamily[] {
  return [
    histogram(
      'sluice_upstream_response_seconds',
      'Time that each attempt waited for its response head.',
      map(upstreams, ({ name: upstream, response }) => ({ labels: { upstream }, histogram: response })),
    ),
  ]
}

type PoolSnapshot = Omit<ScrapedUpstream, 'targets'>

export function poolFamilies({ upstreams }: { upstreams: readonly PoolSnapshot[] }): LazyFamily[] {
  const each = (read: (upstream: PoolSnapshot) => number): Iterable<Sample> =>
    map(upstreams, (upstream) => ({ labels: { upstream: upstream.name }, value: read(upstream) }))
  return [
    gauge(
      'sluice_pool_connections',
      'Connections to the upstream, by state.',
      flatMap(upstreams, ({ name: upstream, pool }) =>
        POOL_STATES.map((state) => ({ labels: { upstream, state }, value: pool[state] })),
      ),
    ),
    gauge(
      'sluice_pool_max_connections',
      "The limit on the pool's connections.",
      each(({ pool }) => pool.maxConnections),
    ),
    gauge(
      'sluice_pool_pending',
      'Requests waiting for a connection.',
      each(({ pool }) => pool.pending),
    ),
    histogram(
      'sluice_pool_acquire_seconds',
      'Time that each attempt waited for its connection.',
      map(upstreams, ({ name: upstream, acquire }) => ({ labels: { upstream }, histogram: acquire })),
    ),
    histogram(
      'sluice_pool_connect_seconds',
      'Time taken to open a connection.',
      map(upstreams, ({ name: upstream, connect }) => ({ labels: { upstream }, histogram: connect })),
    ),
    counter(
      'sluice_pool_connections_opened_total',
      'Connections opened.',
      each(({ opened }) => opened),
    ),
    counter(
      'sluice_pool_connections_closed_total',
      'Connections closed, by reason.',
      flatMap(upstreams, ({ name: upstream, closed }) => splitBy('reason', closed, { upstream })),
    ),
    gauge(
      'sluice_pool_learned_idle_limit_seconds',
      'The idle time after which connections are retired because the upstream was seen to close them.',
      flatMap(upstreams, ({ name: upstream, pool: { learnedIdleMs } }) =>
        learnedIdleMs === undefined ? [] : [{ labels: { upstream }, value: learnedIdleMs / 1000 }],
      ),
    ),
  ]
}

function healthFamilies({ upstreams }: ScrapedCounts): LazyFamily[] {
  return [
    gauge(
      'sluice_target_healthy',
      'Whether the target takes requests.',
      flatMap(upstreams, ({ name: upstream, targets }) =>
        Object.entries(targets).map(([target, healthy]) => ({ labels: { upstream, target }, value: Number(healthy) })),
      ),
    ),
    gauge(
      'sluice_circuit_open',
      "Whether the upstream's breaker refuses requests.",
      map(upstreams, ({ name: upstream, circuitOpen }) => ({ labels: { upstream }, value: Number(circuitOpen) })),
    ),
  ]
}

function tracingFamilies({ tracing }: ScrapedCounts): LazyFamily[] {
  const failures = tracing === undefined ? [] : [{ labels: {}, value: tracing.failedExports }]
  return [
    counter(
      'sluice_spans_total',
      'Spans, by whether the collector took them.',
      splitBy('result', tracing?.spans ?? {}, {}),
    ),
    counter('sluice_span_export_failures_total', 'Calls to the collector that failed, in whole or in part.', failures),
  ]
}

function counter(name: string, help: string, values: Iterable<Sample>): LazyFamily {
  return { name, help, type: 'counter', values }
}

function gauge(name: string, help: string, values: Iterable<Sample>): LazyFamily {
  return { name, help, type: 'gauge', values }
}

function histogram(name: string, help: string, values: Iterable<HistogramSeries>): LazyFamily {
  return { name, help, type: 'histogram', values }
}

/** One sample for each key of `counts`, with that key as `label`. */
function splitBy(label: string, counts: Record<string, number>, labels: Labels): Sample[] {
  return Object.keys(counts).map((key) => ({ labels: withLabel(labels, label, key), value: counts[key] as number }))
}

function* map<Item, T>(items: readonly Item[], change: (item: Item) => T): Generator<T> {
  for (const item of items) yield change(item)
}

function* flatMap<Item, T>(items: readonly Item[], change: (item: Item) => T[]): Generator<T> {
  for (const item of items) yield* change(item)
}
