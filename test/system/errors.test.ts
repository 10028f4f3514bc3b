import { gzipSync } from 'node:zlib'
import t from 'tap'
import { ERROR_KINDS, type ErrorCode } from '../../src/http/error-codes.js'
import { forwardTo, startGateway } from '../support/gateway.js'
import { rawUpstream, streamingUpstream, unusedPort, upstream } from '../support/upstream.js'

const refusing = async () => `http://127.0.0.1:${await unusedPort()}`
const silent = async (t) => (await rawUpstream(t)).url

/** An upstream that answers anything with these bytes, and hangs up. */
async function saying(t, bytes: string) {
  const { url } = await rawUpstream(t, (peer) => peer.socket.once('data', () => peer.end(bytes)))
  return url
}

const FAILURES = {
  no_route: async (t) => forwardTo(await silent(t), {}, { match: { path: '/other' } }),
  method_not_allowed: async (t) => forwardTo(await silent(t), {}, { match: { prefix: '/', methods: 'GET' } }),
  body_too_large: async (t) => forwardTo(await silent(t), {}, { bodySize: 2 }),
  connect_failed: async () => forwardTo(await refusing()),
  connect_timeout: async (t) =>
    forwardTo((await silent(t)).replace('http', 'https'), { timeouts: { connect: '50ms' } }),
  tls_error: async (t) => forwardTo((await saying(t, 'HTTP/1.1 400 No\r\n\r\n')).replace('http', 'https')),
  connection_reset: async (t) => forwardTo(await saying(t, '')),
  bad_response: async (t) => forwardTo(await saying(t, 'SSH-2.0\r\n')),
  upstream_error: async (t) =>
    forwardTo(await saying(t, 'HTTP/1.1 500 No\r\n\r\nsecret'), { errors: { when: { status: '5xx' } } }),
  read_timeout: async (t) => forwardTo(await silent(t), { timeouts: { read: '50ms' } }),
  total_timeout: async (t) => forwardTo(await silent(t), { timeouts: { total: '50ms' } }),
}

for (const [code, configure] of Object.entries(FAILURES)) {
  t.test(`${code} is the code in the document, Proxy-Status, the log and the metric`, async (t) => {
    const { status, proxyStatus } = ERROR_KINDS[code as ErrorCode]
    const gateway = await startGateway(t, await configure(t))
    const reply = await gateway.request('/a?token=secret', { method: 'POST', body: 'abc' })
    t.same([reply.status, reply.headers['content-type']], [status, 'application/problem+json'])
    t.has(reply.json, { code, status, requestId: reply.headers['x-request-id'] })
    t.equal(reply.headers['proxy-status'], `sluice; error=${proxyStatus}; details="${code}"`)
    t.notMatch(reply.text, /secret|127\.0\.0\.1/)
    t.has(await gateway.accessLine(reply), { code, status })
    t.same([await gateway.metric('sluice_errors_total', { code }), await gateway.metric('sluice_errors_total')], [1, 1])
  })
}

t.test("with no rule, an upstream's 500 passes and is no failure of the gateway", async (t) => {
  const app = await upstream(t, (_, response) => response.writeHead(500).end('theirs'))
  const gateway = await startGateway(t, forwardTo(app.url))
  const reply = await gateway.request('/')
  t.strictSame([reply.status, reply.text, reply.headers['proxy-status']], [500, 'theirs', undefined])
  t.equal((await gateway.accessLine(reply)).code, undefined)
})

t.test('a fallback answers 200, and the failure is still logged and counted', async (t) => {
  const errors = { when: { code: 'connect_failed' }, status: 200, body: { items: [] } }
  const gateway = await startGateway(t, forwardTo(await refusing(), { errors }))
  const reply = await gateway.request('/')
  t.same([reply.status, reply.json], [200, { items: [] }])
  t.match(await gateway.accessLine(reply), { status: 200, code: 'connect_failed', cause: /refused/i })
  t.equal(await gateway.metric('sluice_errors_total', { code: 'connect_failed' }), 1)
})

t.test('a failure inside a compressed 200 is mapped, and a success keeps its bytes and its connection', async (t) => {
  const bodies = { '/bad': gzipSync('{"status":500,"msg":"库存 \\"0\\""}'), '/good': gzipSync('{"status": 0.0}') }
  const app = await upstream(t, ({ url }, response) => {
    response.writeHead(200, { 'Content-Type': 'application/json', 'Content-Encoding': 'gzip' }).end(bodies[url])
  })
  const errors = { when: { status: 200, json: { status: 500 } }, status: 422, detail: '{json.msg}' }
  const gateway = await startGateway(t, forwardTo(app.url, { errors }))
  t.has((await gateway.request('/bad')).json, { status: 422, code: 'upstream_error', detail: '库存 "0"' })
  const good = await gateway.request('/good')
  t.same([good.bytes, good.headers['content-encoding'], app.connections.length], [bodies['/good'], 'gzip', 1])
})

t.test('a rule on JSON holds back neither an event stream nor a body past the limit', async (t) => {
  const app = await streamingUpstream(t, ({ url }, response) => {
    response.writeHead(200, { 'Content-Type': url === '/events' ? 'text/event-stream' : 'application/json' })
    response.write(url === '/events' ? 'data: mark\n\n' : `["mark",${' '.repeat(1024 * 1024)}`)
  })
  const gateway = await startGateway(t, forwardTo(app.url, { errors: { when: { status: 200, json: { ok: false } } } }))
  for (const path of ['/events', '/large']) {
    const client = (await gateway.connect()).write(`GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`)
    t.match(await client.expect('mark'), /^HTTP\/1.1 200/)
  }
})

t.test('a client that leaves while a body is read for a rule frees the upstream', async (t) => {
  const app = await rawUpstream(t)
  const gateway = await startGateway(t, forwardTo(app.url, { errors: { when: { status: 200, json: { ok: false } } } }))
  const client = (await gateway.connect()).write('GET /slow HTTP/1.1\r\nHost: a\r\n\r\n')
  const peer = await app.peers.at(0)
  await peer.head()
  peer.write('HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{')
  await gateway.admin('/healthz')
  client.reset()
  await peer.ended()
  t.has(await gateway.accessLine('/slow'), { code: 'client_closed' })
})

t.test('the total timeout bounds a body that is read for a rule', async (t) => {
  const app = await streamingUpstream(t, (_, response) => response.write('{'))
  const settings = { timeouts: { total: '200ms' }, errors: { when: { status: 200, json: { ok: false } } } }
  const gateway = await startGateway(t, forwardTo(app.url, settings))
  t.has((await gateway.request('/')).json, { status: 504, code: 'total_timeout' })
})

t.test("the route's rules come before the upstream's, and those before the defaults", async (t) => {
  const app = await upstream(t, ({ url }, response) => response.writeHead(Number(url.slice(1))).end())
  const rule = (status, detail: string) => ({ errors: { when: { status }, detail } })
  const config = forwardTo(app.url, rule([500, 501], 'upstream'), rule(500, 'route'))
  const gateway = await startGateway(t, { ...config, defaults: rule('5xx', 'defaults') })
  const details = ['/500', '/501', '/502'].map(async (path) => (await gateway.request(path)).json.detail)
  t.same(await Promise.all(details), ['route', 'upstream', 'defaults'])
})

t.test('a mapped HEAD has no body', async (t) => {
  const app = await upstream(t, (_, response) => response.writeHead(500).end())
  const gateway = await startGateway(t, forwardTo(app.url, { errors: { when: { status: 500 } } }))
  const client = (await gateway.connect()).write('HEAD / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n')
  t.match(await client.head(), /^HTTP\/1.1 502 /)
  t.equal(await client.ended(), '')
})
