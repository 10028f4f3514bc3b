import t from 'tap'
import { createRequest } from '../../../src/http/messages.js'
import { silentLog } from '../../../src/telemetry/log.js'
import {
  BATCH_MS,
  BATCH_SPANS,
  BatchExporter,
  EXPORT_TIMEOUT_MS,
  FLUSH_TIMEOUT_MS,
  MAX_BACKOFF_MS,
  MAX_QUEUED_BYTES,
} from '../../../src/telemetry/tracing/exporter.js'
import { OpenTelemetryTracer } from '../../../src/telemetry/tracing/tracer.js'
import { certificateAuthority } from '../../support/certificates.js'
import { FakeClock } from '../../support/fake-clock.js'
import { startGateway } from '../../support/gateway.js'
import { rawUpstream, unusedPort } from '../../support/upstream.js'
import { until } from '../../support/wait.js'
import { collector } from './collector.js'

const routes = [{ match: { prefix: '/' }, respond: { status: 200 } }]

async function exporting(t, endpoint, settings = {}) {
  const clock = new FakeClock()
  const gateway = await startGateway(t, { routes, tracing: { endpoint, ...settings } }, { clock })
  const reaches = (name, labels, count) =>
    until(`${name} is ${count}`, async () => (await gateway.metric(name, labels)) === count)
  return {
    ...gateway,
    clock,
    async sendSpan() {
      const reply = await gateway.request('/')
      t.equal(reply.status, 200)
      await gateway.accessLine(reply)
      clock.advance(BATCH_MS)
    },
    failures: (count) => reaches('sluice_span_export_failures_total', {}, count),
    spans: (result, count) => reaches('sluice_spans_total', { result }, count),
    warnings: () => gateway.logs.all.filter(({ msg }) => msg === 'the trace collector is failing'),
  }
}

for (const [given, path] of [
  ['/otlp/', '/otlp/v1/traces'],
  ['/v1/traces?tenant=a', '/v1/traces?tenant=a'],
]) {
  t.test(`the endpoint ${given} is called at ${path}, with the headers`, async (t) => {
    const sink = await collector(t)
    const gateway = await exporting(t, sink.url + given, { headers: { 'X-Key': 'hush' } })
    await gateway.sendSpan()
    await gateway.spans('exported', 1)
    t.has(sink.requests.all, [{ url: path, headers: { 'x-key': 'hush', traceparent: undefined } }])
  })
}

t.test('tracesUrl is called as it is written, and takes the place of endpoint', async (t) => {
  const sink = await collector(t)
  const tracesUrl = `${sink.url}/v2/trace/otlp/?tenant=a`
  const gateway = await exporting(t, undefined, { tracesUrl })
  await gateway.sendSpan()
  await gateway.spans('exported', 1)
  t.has(sink.requests.all, [{ url: '/v2/trace/otlp/?tenant=a' }])
  await t.rejects(exporting(t, sink.url, { tracesUrl }), /cannot be used together with endpoint/)
  await t.rejects(exporting(t, undefined, { sample: 1 }), /needs one of endpoint or tracesUrl/)
})

t.test("a collector's certificate is verified, against tls.ca", async (t) => {
  const authority = certificateAuthority(t)
  const sink = await collector(t, undefined, { tls: authority.issue('127.0.0.1') })
  const gateway = await exporting(t, sink.url)
  await gateway.sendSpan()
  await gateway.failures(1)
  await gateway.reload({ routes, tracing: { endpoint: sink.url, tls: { ca: authority.caFile } } })
  await gateway.spans('exported', 1)
  t.match(gateway.warnings(), { length: 1, 0: { cause: /^tls_error/ } })
})

t.test('a dead collector is logged once, and gets the spans when it is back', async (t) => {
  const port = await unusedPort()
  const gateway = await exporting(t, `http://127.0.0.1:${port}`)
  await gateway.sendSpan()
  for (const count of [1, 2, 3]) {
    await gateway.failures(count)
    if (count < 3) gateway.clock.advance(MAX_BACKOFF_MS / 10)
  }
  const sink = await collector(t, undefined, { port })
  await gateway.sendSpan()
  gateway.clock.advance(MAX_BACKOFF_MS / 10)
  await gateway.spans('exported', 2)
  t.equal(sink.spans.length, 2)
  t.match(gateway.warnings(), { length: 1, 0: { cause: /^connect_failed: .*ECONNREFUSED/ } })
  gateway.clock.advance(60_000)
  await gateway.sendSpan()
  await gateway.logs.find(({ msg }) => msg === 'the trace collector has recovered')
})

t.test('what a collector refuses is dropped, and what it writes is not logged', async (t) => {
  const sink = await collector(t, (response) => response.writeHead(401).end('bad key hush'))
  const gateway = await exporting(t, sink.url, { headers: { 'x-key': 'hush' } })
  for (const count of [1, 2]) {
    await gateway.sendSpan()
    await gateway.spans('dropped', count)
  }
  t.equal(sink.requests.length, 2)
  t.match(gateway.warnings(), { length: 1, 0: { cause: 'answered 401' } })
  t.notMatch(JSON.stringify(gateway.logs.all), 'hush')
})

t.test('spans that it rejects within a 200 count as dropped', async (t) => {
  const oneRejected = Buffer.from([0x0a, 2, 0x08, 1])
  const sink = await collector(t, (reply) => reply.setHeader('content-type', 'application/x-protobuf').end(oneRejected))
  const gateway = await exporting(t, sink.url)
  await gateway.request('/')
  await gateway.sendSpan()
  await gateway.spans('dropped', 1)
  t.equal(await gateway.metric('sluice_spans_total', { result: 'exported' }), 1)
})

for (const [form, fields] of Object.entries({
  seconds: { 'retry-after': 9 },
  'a date': { date: 'Mon, 05 Jan 2026 10:00:00 GMT', 'retry-after': 'Mon, 05 Jan 2026 10:00:09 GMT' },
})) {
  t.test(`Retry-After is honoured as ${form}`, async (t) => {
    const sink = await collector(t, (reply) => sink.requests.length === 1 && reply.writeHead(429, fields).end())
    const gateway = await exporting(t, sink.url)
    await gateway.sendSpan()
    await gateway.failures(1)
    gateway.clock.advance(7999)
    await gateway.sendSpan()
    await gateway.request('/')
    t.equal(sink.requests.length, 1)
    gateway.clock.advance(1)
    await gateway.spans('exported', 2)
  })
}

t.test('a shutdown during a pause waits for the last try, also with spans that are in no batch yet', async (t) => {
  const sink = await collector(t, (reply) => reply.writeHead(503).end())
  const gateway = await exporting(t, sink.url)
  await gateway.sendSpan()
  await gateway.failures(1)
  await gateway.accessLine(await gateway.request('/'))
  await gateway.gateway.close()
  t.equal(sink.requests.length, 2)
  t.has(
    gateway.logs.all.find(({ msg }) => msg === 'spans were lost in the shutdown'),
    { spans: 2 },
  )
})

t.test('a collector that never answers is given up on, and holds up a shutdown only so long', async (t) => {
  const sink = await collector(t, () => true)
  const gateway = await exporting(t, sink.url)
  await gateway.sendSpan()
  await sink.requests.at(0)
  gateway.clock.advance(EXPORT_TIMEOUT_MS)
  await gateway.failures(1)
  const closed = gateway.gateway.close()
  await sink.requests.at(1)
  gateway.clock.advance(FLUSH_TIMEOUT_MS)
  await closed
  t.has(await gateway.logs.find(({ msg }) => msg === 'spans were lost in the shutdown'), { spans: 1 })
  await sink.closed.at(1)
})

t.test('nor does one that never finishes its handshake', async (t) => {
  const sink = await rawUpstream(t)
  const gateway = await exporting(t, `https://127.0.0.1:${sink.port}`)
  await gateway.accessLine(await gateway.request('/'))
  const closed = gateway.gateway.close()
  const peer = await sink.peers.at(0)
  gateway.clock.advance(FLUSH_TIMEOUT_MS)
  await closed
  await until('the dial is given up', () => peer.hasEnded)
  t.equal(gateway.warnings().length, 1)
})

t.test('once tracing is off, spans that are not in a batch yet are dropped', async (t) => {
  const sink = await collector(t)
  const gateway = await exporting(t, sink.url)
  await gateway.accessLine(await gateway.request('/'))
  await gateway.reload({ routes })
  gateway.clock.advance(BATCH_MS)
  t.equal(await gateway.metric('sluice_spans_total', { result: 'dropped' }), 1)
  await gateway.gateway.close()
  t.equal(sink.connections.length, 0)
})

t.test('once tracing is off, batches that wait for a retry are dropped', async (t) => {
  const sink = await collector(t, (reply) => reply.writeHead(503, { 'retry-after': 9 }).end())
  const gateway = await exporting(t, sink.url)
  await gateway.sendSpan()
  await gateway.failures(1)
  await gateway.sendSpan()
  await gateway.reload({ routes })
  gateway.clock.advance(MAX_BACKOFF_MS)
  t.equal(await gateway.metric('sluice_spans_total', { result: 'dropped' }), 2)
  await gateway.gateway.close()
  t.equal(sink.requests.length, 1)
})

t.test('switching tracing off cancels the export in flight, which a later collector does not get either', async (t) => {
  const [silent, later] = [await collector(t, () => true), await collector(t)]
  const gateway = await exporting(t, silent.url)
  await gateway.sendSpan()
  await silent.requests.at(0)
  await gateway.reload({ routes })
  await gateway.reload({ routes, tracing: later.url })
  await silent.closed.at(0)
  await gateway.spans('dropped', 1)
  await gateway.sendSpan()
  await gateway.spans('exported', 1)
  t.equal(await gateway.metric('sluice_span_export_failures_total'), 0)
  await gateway.gateway.close()
  t.same([silent.requests.length, later.spans.length, gateway.warnings()], [1, 1, []])
})

t.test('what waits for the collector is bounded, and the rest is counted', async (t) => {
  const held = []
  let release: () => void
  const released = new Promise((resolve) => {
    release = resolve
  })
  async function slow(bytes) {
    held.push(bytes.length)
    await released
    return { rejected: 0 }
  }
  const exporter = new BatchExporter(slow, new FakeClock(), silentLog)
  const tracer = new OpenTelemetryTracer({ sample: 1, serviceName: 'a' }, [], exporter)
  const total = 40 * BATCH_SPANS
  const target = `/${'a'.repeat(4000)}`
  for (let count = 0; count < total; count++) {
    const request = createRequest('GET', target)
    tracer.begin(request, '1.1')
    tracer.end({ method: 'GET', status: 200, context: request.context })
  }
  release()
  await exporter.shutdown()
  const { exported, dropped } = exporter.counts.spans
  const waited = held.slice(1).reduce((sum, size) => sum + size)
  t.ok(waited <= MAX_QUEUED_BYTES && waited > MAX_QUEUED_BYTES - held[0], `${waited} bytes waited`)
  t.ok(held[0] < BATCH_SPANS * 1500, 'long values are cut')
  t.ok(dropped > 0)
  t.equal(exported + dropped, total)
})
