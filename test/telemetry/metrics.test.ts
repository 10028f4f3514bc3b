import '../../src/gateway/gateway.js' // Loads every feature, and with it the metrics that it declares.
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { Gauge, Histogram, Registry } from 'prom-client'
import t from 'tap'
import { GatewayError } from '../../src/http/gateway-error.js'
import { OverloadError } from '../../src/http/overload-error.js'
import { retriesMetric } from '../../src/interceptors/retry/retry.js'
import { exposition } from '../../src/telemetry/exposition.js'
import { workerFamilies } from '../../src/telemetry/metric-families.js'
import { atOnce } from '../../src/time/steps.js'
import { needs } from '../support/needs.js'
import { meteredUpstream, startTelemetry } from './fixtures.js'

const textOf = async (metrics) => [...(await metrics.render())].join('')

async function scrape(metrics) {
  const samples = (await textOf(metrics)).matchAll(/^(\w.*) (\S+)$/gm)
  return Object.fromEntries([...samples].map(([, series, value]) => [series, Number(value)]))
}

async function busyGateway(route = 'api') {
  const telemetry = await startTelemetry({ access: false })
  const orders = meteredUpstream('orders')
  telemetry.metrics.track({ routes: [route], upstreams: [orders] })
  telemetry.serve({ context: { route }, durationMs: 5 })
  telemetry.serve({ context: { route }, durationMs: 5.5 })
  const error = new GatewayError('read_timeout')
  telemetry.serve({ context: { route }, method: 'POST', status: 504, error, durationMs: 90_000 })
  orders.meter.opened(20)
  orders.meter.acquired(30)
  orders.meter.responded(40)
  orders.meter.count(retriesMetric, 'reset')
  orders.meter.closed('ttl')
  return { ...telemetry, orders }
}

t.test('requests are counted by route, method and status, and failures by code', async (t) => {
  t.has(await scrape((await busyGateway()).metrics), {
    'sluice_requests_total{route="api",method="GET",status="200"}': 2,
    'sluice_requests_total{route="api",method="POST",status="504"}': 1,
    'sluice_errors_total{route="api",code="read_timeout"}': 1,
  })
})

t.test('shed requests are counted by reason, and each reason starts at zero', async (t) => {
  const { metrics, serve } = await busyGateway()
  for (const reason of ['cpu', 'memory', 'cpu']) serve({ status: 503, error: new OverloadError(reason, 'a test') })
  t.has(await scrape(metrics), {
    'sluice_shed_total{reason="cpu"}': 2,
    'sluice_shed_total{reason="memory"}': 1,
    'sluice_shed_total{reason="descriptors"}': 0,
  })
})

t.test('buckets are cumulative, in seconds, and include their upper bound', async (t) => {
  t.has(await scrape((await busyGateway()).metrics), {
    'sluice_request_duration_seconds_bucket{route="api",le="0.0025"}': 0,
    'sluice_request_duration_seconds_bucket{route="api",le="0.005"}': 1,
    'sluice_request_duration_seconds_bucket{route="api",le="0.01"}': 2,
    'sluice_request_duration_seconds_bucket{route="api",le="60"}': 2,
    'sluice_request_duration_seconds_bucket{route="api",le="+Inf"}': 3,
    'sluice_request_duration_seconds_count{route="api"}': 3,
    'sluice_request_duration_seconds_sum{route="api"}': 90.0105,
  })
})

t.test("a histogram's buckets, sum and count agree, though requests end while the text is written", async (t) => {
  const { metrics, serve } = await busyGateway()
  let text = ''
  for (const part of await metrics.render()) {
    text += part
    serve({ context: { route: 'api' }, durationMs: 1000 })
  }
  const read = (series) => Number(new RegExp(`^sluice_request_duration_seconds_${series}} (.+)$`, 'm').exec(text)[1])
  const added = read('count{route="api"') - 3
  t.ok(added > 0, 'it is read when its turn comes')
  t.equal(read('bucket{route="api",le="\\+Inf"'), added + 3)
  t.equal(read('sum{route="api"').toFixed(4), (90.0105 + added).toFixed(4))
})

t.test('an upstream shows its pool and its attempts, with every close reason from the start', async (t) => {
  const series = await scrape((await busyGateway()).metrics)
  t.has(series, {
    'sluice_pool_connections{upstream="orders",state="idle"}': 1,
    'sluice_pool_connections{upstream="orders",state="leased"}': 2,
    'sluice_pool_connections{upstream="orders",state="connecting"}': 3,
    'sluice_pool_connections{upstream="orders",state="streaming"}': 4,
    'sluice_pool_pending{upstream="orders"}': 5,
    'sluice_pool_max_connections{upstream="orders"}': 6,
    'sluice_pool_connect_seconds_sum{upstream="orders"}': 0.02,
    'sluice_pool_acquire_seconds_sum{upstream="orders"}': 0.03,
    'sluice_upstream_response_seconds_sum{upstream="orders"}': 0.04,
    'sluice_upstream_retries_total{upstream="orders",reason="reset"}': 1,
    'sluice_pool_connections_opened_total{upstream="orders"}': 1,
    'sluice_pool_connections_closed_total{upstream="orders",reason="ttl"}': 1,
    'sluice_pool_connections_closed_total{upstream="orders",reason="drained"}': 0,
  })
  t.equal(Object.keys(series).filter((name) => name.startsWith('sluice_pool_connections_closed')).length, 9)
})

t.test('a request is in flight from its start to its finish', async (t) => {
  const { observer, metrics, serve } = await startTelemetry()
  observer.started()
  serve()
  t.equal((await scrape(metrics)).sluice_requests_in_flight, 1)
})

t.test('made-up methods, statuses and routes fold into fixed labels', async (t) => {
  const { metrics, serve } = await startTelemetry({ access: false })
  for (let n = 0; n < 50; n++) {
    serve({ method: `M${n}`, status: 520 + n, context: { route: `r${n}`, clientTarget: `/${n}` } })
    serve({ status: 600 + n })
  }
  serve({ status: 499 })
  const requests = Object.entries(await scrape(metrics)).filter(([name]) => name.startsWith('sluice_requests_total'))
  t.strictSame(Object.fromEntries(requests), {
    'sluice_requests_total{route="(none)",method="OTHER",status="5xx"}': 50,
    'sluice_requests_total{route="(none)",method="GET",status="other"}': 50,
    'sluice_requests_total{route="(none)",method="GET",status="499"}': 1,
  })
})

t.test('a series lasts as long as its route or upstream, and a late request does not bring it back', async (t) => {
  const { metrics, orders, serve } = await busyGateway()
  metrics.track({ routes: ['api', 'more'], upstreams: [orders] })
  t.has(await scrape(metrics), { 'sluice_request_duration_seconds_count{route="api"}': 3 })
  metrics.track({ routes: ['more'], upstreams: [] })
  serve({ context: { route: 'api' } })
  t.notMatch(await textOf(metrics), /"api"|"orders"/)
})

t.test('two gateways in a process count apart, and both show the process', async (t) => {
  await busyGateway()
  const text = await textOf((await startTelemetry()).metrics)
  t.notMatch(text, /"api"/)
  t.match(text, /^process_cpu_seconds_total \d/m)
})

t.test('a snapshot is plain JSON that later requests leave alone', async (t) => {
  const { metrics, orders, serve } = await busyGateway()
  const snapshot = await metrics.collect()
  const copy = JSON.parse(JSON.stringify(snapshot))
  serve({ context: { route: 'api' } })
  orders.meter.closed('idle')
  orders.poolGauges().idle++
  t.strictSame(snapshot, copy)
})

t.test('the manual lists exactly the metrics that there are', async (t) => {
  const names = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name).sort()
  const manual = readFileSync(new URL('../../docs/reference/metrics.md', import.meta.url), 'utf8')
  const text = [await textOf((await busyGateway()).metrics), ...exposition(workerFamilies(2, 0))].join('')
  t.strictSame(names(manual, /^\| `(sluice_\w+)` \|/gm), names(text, /^# TYPE (sluice_\w+)/gm))
})

t.test('the text is what prom-client would write, whatever a label or a help text holds', async (t) => {
  const registry = new Registry()
  const gauge = new Gauge({ name: 'a', help: 'a "b" \\ c\nd', labelNames: ['x', 'y'], registers: [registry] })
  for (const [x, value] of ['"\\\n', '', 'é', 7].map((x, index) => [x, [Infinity, -Infinity, 1e21, 1e-7][index]])) {
    gauge.set({ x, y: 'z' }, value)
  }
  new Gauge({ name: 'empty', help: 'None.', labelNames: ['x'], registers: [registry] })
  new Histogram({ name: 'b', help: 'B.', buckets: [1], registers: [registry] }).observe(0.5)
  t.equal([...exposition(await registry.getMetricsAsJSON())].join(''), await registry.metrics())
})

t.test('a snapshot keeps the routes and upstreams that it began with', async (t) => {
  const { metrics } = await busyGateway()
  const steps = metrics.snapshot()
  steps.next()
  metrics.track({ routes: [], upstreams: [meteredUpstream('other')] })
  const { routes, upstreams } = atOnce(steps)
  t.strictSame(
    [...routes, ...upstreams].map(({ name }) => name),
    ['api', 'orders'],
  )
})

t.test('a scrape keeps the routes and upstreams that it began with', async (t) => {
  const { metrics } = await busyGateway()
  const ownLines = (text) => text.match(/^sluice_.*/gm)
  const expected = ownLines(await textOf(metrics))
  const parts = await metrics.render()
  metrics.track({ routes: [], upstreams: [meteredUpstream('other')] })
  t.strictSame(ownLines([...parts].join('')), expected)
})

t.test('promtool accepts the output, idle or busy, whatever a route is called', needs('promtool'), async (t) => {
  for (const { metrics } of [await startTelemetry(), await busyGateway('GET "a\\b"\n/é,{id}')]) {
    const input = await textOf(metrics)
    const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' })
    t.strictSame({ status, output: stdout + stderr }, { status: 0, output: '' })
  }
})
