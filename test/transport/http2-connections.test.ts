import { once } from 'node:events'
import t from 'tap'
import { GatewayError } from '../../src/http/gateway-error.js'
import { reading } from '../support/bodies.js'
import { certificateAuthority } from '../support/certificates.js'
import { FakeClock } from '../support/fake-clock.js'
import { answer, http2Upstream } from '../support/http2-upstream.js'
import { needs } from '../support/needs.js'
import { runProgram } from '../support/program.js'
import { startNginx } from '../support/real-servers.js'
import { openBody, read, template } from '../support/template.js'
import { rawUpstream, unusedPort, upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'

const authority = certificateAuthority(t)
const certificate = authority.issue()
const tls = { ca: authority.caFile }
const times = (count, make) => Promise.all(Array.from({ length: count }, make))

t.test('a cold start shares connections up to the stream limit', async (t) => {
  for (const [limit, connections] of [
    [100, 1],
    [10, 3],
  ]) {
    const server = await http2Upstream(t, () => {}, { settings: { maxConcurrentStreams: limit } })
    const { call } = template(t, { url: server.url, protocol: 'http2' })
    const all = times(30, () => call())
    await server.streams.at(29)
    for (const { stream } of server.streams.all) answer(stream)
    await all
    t.equal(server.connections.length, connections)
  }
})

t.test('a stream limit that rises serves those who wait', async (t) => {
  const server = await http2Upstream(t, () => {}, { settings: { maxConcurrentStreams: 1 } })
  const { call, gauges } = template(
    t,
    { url: server.url, protocol: 'http2', pool: { maxConnections: 1 } },
    new FakeClock(),
  )
  const all = times(2, () => call())
  const first = await server.streams.at(0)
  t.equal(gauges().pending, 1)
  first.stream.session.settings({ maxConcurrentStreams: 2 })
  answer((await server.streams.at(1)).stream)
  answer(first.stream)
  await all
})

t.test('a connection past its TTL finishes its streams and takes no more', async (t) => {
  const server = await http2Upstream(t, ({ stream }, index) => index > 0 && answer(stream))
  const clock = new FakeClock()
  const { call, closed } = template(t, { url: server.url, protocol: 'http2', pool: { ttl: '10s' } }, clock)
  const running = call()
  const { stream } = await server.streams.at(0)
  clock.advance(10_000)
  await call()
  answer(stream)
  t.equal((await running).text, 'ok')
  t.same(await closed(), { ttl: 1 })
  await server.closed.at(0)
})

t.test('an event stream is held to the stream timeout', async (t) => {
  const server = await http2Upstream(t, ({ stream }) => stream.respond({ 'content-type': 'text/event-stream' }))
  const clock = new FakeClock()
  const { start } = template(t, { url: server.url, protocol: 'http2' }, clock)
  const seen = reading((await start().response).body)
  clock.advance(3_599_999)
  t.same(seen.errors, [])
  clock.advance(1)
  t.match(seen.errors, [{ code: 'read_timeout', cause: /timeouts.stream/ }])
})

t.test('an upstream that says yes first still gets all of the request', async (t) => {
  let received = ''
  const server = await http2Upstream(t, ({ stream }) => {
    stream.on('data', (chunk) => {
      received += chunk
    })
    answer(stream)
  })
  const { call, gauges } = template(t, { url: server.url, protocol: 'http2' })
  const body = openBody()
  await call({ method: 'POST', body })
  body.push(Buffer.from('late'))
  body.end()
  await until('all has arrived', () => received === 'late' && gauges().idle === 1)
  t.pass()
})

t.test('auto takes what the server offers, and is HTTP/1.1 without TLS', async (t) => {
  const modern = await http2Upstream(t, undefined, certificate)
  await times(5, template(t, { url: modern.url, protocol: 'auto', tls }).call)
  t.same([modern.streams.length, modern.connections.length], [5, 1])
  for (const options of [{ tls: certificate }, {}]) {
    const old = await upstream(t, undefined, options)
    await times(5, template(t, { url: old.url, protocol: 'auto', tls }).call)
    t.equal(old.requests.length, 5)
  }
})

t.test('an upgrade goes by HTTP/1.1 under auto, and is refused clearly under http2', async (t) => {
  const server = await http2Upstream(t, undefined, { ...certificate, allowHTTP1: true })
  server.server.on('upgrade', (_, socket) => {
    socket.write('HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n')
    socket.pipe(socket)
  })
  const { call, gauges } = template(t, { url: server.url, protocol: 'auto', tls })
  const { socket } = await call({ upgrade: 'websocket' })
  socket.write('ping')
  t.equal(String(await once(socket, 'data')), 'ping')
  t.equal((await call()).text, 'ok')
  socket.destroy()
  await until('the lease is back', () => gauges().idle === 1)
  const strict = template(t, { url: server.url, protocol: 'http2', tls })
  await t.rejects(strict.call({ upgrade: 'websocket' }), { code: 'bad_request', cause: /protocol: http1 or auto/ })
})

t.test('a request that signs its connection in has one to itself', async (t) => {
  const server = await http2Upstream(t, ({ stream }) => answer(stream, String(stream.session.socket.remotePort)))
  const { call } = template(t, { url: server.url, protocol: 'http2' })
  const signed = () => call({ headers: { authorization: 'Negotiate abc' } })
  const ports = (await Promise.all([signed(), call(), signed(), call()])).map(({ text }) => text)
  t.equal(new Set(ports).size, 3)
  t.equal(ports[1], ports[3])
  await server.closed.at(1)
})

t.test('a server that does not speak the protocol is named as such', async (t) => {
  const failure = ({ url }) => template(t, { url, protocol: 'http2', tls }).call()
  const notHttp2 = { code: 'connect_failed', written: false, cause: /did not answer in HTTP\/2/ }
  await t.rejects(failure(await upstream(t)), notHttp2)
  await t.rejects(failure(await rawUpstream(t, (peer) => peer.end())), notHttp2)
  await t.rejects(failure(await upstream(t, undefined, { tls: certificate })), { code: 'tls_error', cause: /ALPN/ })
  const clock = new FakeClock()
  const mute = await rawUpstream(t)
  const { response } = template(t, { url: mute.url, protocol: 'http2' }, clock).start()
  const peer = await mute.peers.at(0)
  await peer.expect('SM')
  clock.advance(5000)
  await t.rejects(response, { code: 'connect_timeout', cause: /no HTTP\/2 connection/ })
  await peer.ended()
})

t.test('streams that are cancelled at any point leave their neighbours whole, and nothing behind', async (t) => {
  const server = await http2Upstream(
    t,
    ({ stream }) => {
      stream.respond()
      stream.pipe(stream)
    },
    { ...certificate, maxSessionMemory: 100 },
  )
  const { start, gauges } = template(t, { url: server.url, protocol: 'http2', tls })
  for (let round = 0; round < 4; round++) {
    const intact = await times(30, async (_, n) => {
      const body = Buffer.alloc(1 + n * 9000, n)
      const { request, response } = start({ method: 'POST', body })
      const cancel = () => request.cancellation.cancel(new GatewayError('client_closed'))
      if (n % 2 === 0) return body.equals((await read(await response)).bytes)
      if (n % 3 === 0) setImmediate(cancel)
      else if (n % 3 === 1) cancel()
      else (await response).body.pipe({ write: () => Boolean(cancel()), end() {}, fail() {} })
      return true
    })
    t.notOk(intact.includes(false))
  }
  await until('all is over', () => gauges().idle === 1 && server.streams.all.every(({ stream }) => stream.destroyed))
  t.equal(server.connections.length, 1)
})

t.test('an idle connection does not keep the process alive', async (t) => {
  const server = await http2Upstream(t)
  const script = `
    import { template } from './test/support/template.ts'
    const { call } = template({ teardown() {} }, { url: '${server.url}', protocol: 'http2', pool: { idleTimeout: '1h' } })
    console.log((await call()).text, (await call()).text)`
  const command = [process.execPath, '--import', 'tsx', '--input-type=module', '-e', script]
  t.match(await runProgram(t, command), { code: 0, stdout: 'ok ok\n' })
})

t.test('nginx, which ends each connection after a few requests, loses no POST', needs('nginx'), async (t) => {
  const [plain, secure] = [await unusedPort(), await unusedPort()]
  await startNginx(
    t,
    `listen 127.0.0.1:${plain} http2; listen 127.0.0.1:${secure} ssl http2; keepalive_requests 7;
     ssl_certificate ${certificate.certFile}; ssl_certificate_key ${certificate.keyFile};
     location / { return 200 "$server_protocol $arg_n"; }`,
  )
  for (const settings of [
    { url: `http://127.0.0.1:${plain}`, protocol: 'http2' },
    { url: `https://127.0.0.1:${secure}`, protocol: 'auto', tls },
  ]) {
    const { call } = template(t, settings)
    const texts = await times(60, async (_, n) => (await call({ method: 'POST', path: `/?n=${n}`, body: 'x' })).text)
    t.same(texts, await times(60, (_, n) => `HTTP/2.0 ${n}`))
  }
})
