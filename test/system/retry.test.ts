import { randomBytes } from 'node:crypto'
import type { ServerResponse } from 'node:http'
import { PassThrough } from 'node:stream'
import t from 'tap'
import { forwardTo, startGateway } from '../support/gateway.js'
import { rawUpstream, unusedPort, upstream } from '../support/upstream.js'

const cut = (response: ServerResponse) => response.socket?.resetAndDestroy()

/** Reads each request to its end, resets the connection of the first `count`, and answers the rest. */
function flaky(t, count: number) {
  let seen = 0
  return upstream(t, (_, response) => (++seen <= count ? cut(response) : response.end('ok')))
}

t.test('a GET survives two resets, and the log and the metric say so', async (t) => {
  const gateway = await startGateway(t, forwardTo((await flaky(t, 2)).url))
  const reply = await gateway.request('/')
  t.equal(reply.text, 'ok')
  t.has(await gateway.accessLine(reply), { status: 200, attempts: 3 })
  t.equal(await gateway.metric('sluice_upstream_retries_total', { upstream: 'app', reason: 'reset' }), 2)
})

t.test('a POST that arrived is not sent again, on a fresh or a reused connection', async (t) => {
  const app = await upstream(t, ({ method }, response) => (method === 'POST' ? cut(response) : response.end()))
  const gateway = await startGateway(t, forwardTo(app.url))
  const post = async () => (await gateway.request('/', { method: 'POST', body: 'pay' })).json.code
  t.equal(await post(), 'connection_reset')
  await gateway.request('/')
  t.equal(await post(), 'connection_reset')
  t.same(
    app.requests.all.map(({ method, connection }) => `${method} ${connection}`),
    ['POST 0', 'GET 1', 'POST 1'],
  )
})

t.test('a POST with an Idempotency-Key is sent again where that is allowed', async (t) => {
  const app = await flaky(t, 1)
  const gateway = await startGateway(t, forwardTo(app.url, { retry: { idempotencyKey: true } }))
  const reply = await gateway.request('/', { method: 'POST', body: 'pay', headers: { 'Idempotency-Key': 'k' } })
  t.same([reply.status, app.requests.all.map(({ text }) => text)], [200, ['pay', 'pay']])
})

t.test('a refused POST is retried even when its body is beyond bufferSize', async (t) => {
  const gateway = await startGateway(
    t,
    forwardTo(`http://127.0.0.1:${await unusedPort()}`, { retry: { bufferSize: 1 } }),
  )
  const reply = await gateway.request('/', { method: 'POST', body: 'pay' })
  t.has(await gateway.accessLine(reply), { code: 'connect_failed', attempts: 3 })
})

t.test('a PUT is replayed up to exactly bufferSize, with a length or chunked', async (t) => {
  for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }]) {
    for (const excess of [0, 1]) {
      const app = await flaky(t, 1)
      const gateway = await startGateway(t, forwardTo(app.url))
      const body = randomBytes(1024 * 1024 + excess)
      const { status } = await gateway.request('/', { method: 'PUT', body, headers })
      const whole = app.requests.all.map(({ bytes }) => bytes.equals(body))
      t.same([status, whole], excess === 0 ? [200, [true, true]] : [502, [true]])
    }
  }
})

t.test('a PUT is replayed while the client is still uploading', async (t) => {
  const failures = {
    reset: (peer) => peer.reset(),
    'early 503': (peer) => peer.write('HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n'),
  }
  for (const [name, fail] of Object.entries(failures)) {
    const app = await rawUpstream(t)
    const gateway = await startGateway(t, forwardTo(app.url, { retry: { statuses: 503 } }))
    const body = new PassThrough()
    const reply = gateway.request('/', { method: 'PUT', body, headers: { 'Content-Length': 10 } })
    body.write('first')
    const first = await app.peers.at(0)
    await first.expect('first')
    fail(first)
    const second = await app.peers.at(1)
    await second.expect('\r\n\r\nfirst')
    body.end('-rest')
    t.equal(await second.expect('-rest'), '-rest', name)
    second.write('HTTP/1.1 204 No Content\r\n\r\n')
    t.equal((await reply).status, 204)
    t.equal(await first.ended(), '')
  }
})

t.test('a pool full of stale connections costs a GET one attempt, and no budget', async (t) => {
  const held: ServerResponse[] = []
  const app = await upstream(t, ({ url, connection }, response) => {
    if (url !== '/fill') return connection < 8 ? cut(response) : response.end('ok')
    if (held.push(response) === 8) for (const waiting of held) waiting.end()
  })
  const gateway = await startGateway(t, forwardTo(app.url, { retry: { budget: { ratio: 0, minPerSecond: 0 } } }))
  await Promise.all(Array.from({ length: 8 }, () => gateway.request('/fill')))
  const reply = await gateway.request('/')
  t.has(await gateway.accessLine(reply), { status: 200, attempts: 2 })
  t.equal(await gateway.metric('sluice_upstream_retries_total', { reason: 'stale' }), 1)
})

t.test('retried statuses do not use up a pool of one, and the last response passes intact', async (t) => {
  const app = await upstream(t, (_, response) => {
    response.writeHead(503, { 'X-Try': app.requests.length }).end('x'.repeat(300_000))
  })
  const gateway = await startGateway(t, forwardTo(app.url, { pool: { maxConnections: 1 }, retry: { statuses: 503 } }))
  const { status, headers, bytes } = await gateway.request('/')
  t.strictSame([status, headers['x-try'], headers['proxy-status'], bytes.length], [503, '3', undefined, 300_000])
})

t.test('a long Retry-After goes to the client', async (t) => {
  const app = await upstream(t, (_, response) => response.writeHead(503, { 'Retry-After': 30 }).end('later'))
  const gateway = await startGateway(t, forwardTo(app.url, { retry: { statuses: 503 } }))
  const reply = await gateway.request('/')
  t.same([reply.text, reply.headers['retry-after'], app.requests.length], ['later', '30', 1])
})

t.test('the total timeout ends the wait between attempts', async (t) => {
  const app = await upstream(t, (_, response) => response.writeHead(503, { 'Retry-After': 600 }).end())
  const settings = { retry: { statuses: 503, backoff: { max: '20m' } }, timeouts: { total: '300ms' } }
  const gateway = await startGateway(t, forwardTo(app.url, settings))
  t.has(await gateway.accessLine(await gateway.request('/')), { code: 'total_timeout', attempts: 1 })
})

t.test('a read timeout is retried only on request', async (t) => {
  const { url } = await upstream(t, () => {})
  const attemptsWith = async (on: string[]) => {
    const gateway = await startGateway(t, forwardTo(url, { retry: { on }, timeouts: { read: '50ms' } }))
    return (await gateway.accessLine(await gateway.request('/'))).attempts
  }
  t.same([await attemptsWith(['connect', 'reset']), await attemptsWith(['timeout'])], [1, 3])
})

t.test('a response that breaks after its head is not retried', async (t) => {
  const app = await rawUpstream(t, async (peer) => {
    await peer.head()
    peer.end('HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\nhalf')
  })
  const gateway = await startGateway(t, forwardTo(app.url))
  ;(await gateway.connect()).write('GET /half HTTP/1.1\r\nHost: a\r\n\r\n')
  t.has(await gateway.accessLine('/half'), { code: 'connection_reset', attempts: 1 })
})
