import { EventEmitter } from 'node:events'
import { constants } from 'node:http2'
import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { Body } from '../../../src/http/body.js'
import { http2Client, replyOf } from '../../support/http2-client.js'
import { until, within } from '../../support/wait.js'
import { answer, echo, never, openBody, reconfigure, serve } from '../serve.js'
import { CLOSED_WINDOW, frames, h2c, head, OPEN_WINDOWS, PING, PREFACE, SETTINGS_ACK, wire } from './wire.js'

const { NGHTTP2_NO_ERROR, NGHTTP2_CANCEL, NGHTTP2_REFUSED_STREAM, NGHTTP2_ENHANCE_YOUR_CALM } = constants
const ids = (count, first = 1) => Array.from({ length: count }, (_, index) => first + 2 * index)
const holdRoot = (request) => (request.target === '/' ? never() : echo(request))
const servesOthers = async (t, url) => t.equal((await http2Client(t, url).request('/other')).text, '</other>')

t.test('streams beyond the limit are refused, and end the connection of a client that knew it', async (t) => {
  const { port, url, requests, finished } = await serve(t, holdRoot, { ...h2c, limits: { streams: 3 } })
  const client = await wire(t, port)
  client.send(...ids(5).map((id) => head(id)))
  t.equal((await client.next('reset', 7)).code, NGHTTP2_REFUSED_STREAM)
  await requests.at(2)
  client.send(SETTINGS_ACK, head(11))
  t.not((await client.next('goaway')).code, NGHTTP2_NO_ERROR)
  await finished.at(2)
  t.equal(requests.length, 3)
  await servesOthers(t, url)
})

t.test('a reload tells open connections of a new stream limit', async (t) => {
  const { server, url } = await serve(t, echo, h2c)
  const { session, request } = http2Client(t, url)
  await request('/')
  t.has(session.remoteSettings, { maxConcurrentStreams: 100, enableConnectProtocol: false })
  await reconfigure(server, { ...h2c, limits: { streams: 7 } })
  t.ok(await until('the limit arrives', () => session.remoteSettings.maxConcurrentStreams === 7))
})

t.test('streams that are opened and reset in a rush start no work, and the client is sent away', async (t) => {
  const { port, url, requests } = await serve(t, holdRoot, h2c)
  const client = await wire(t, port)
  client.send(...ids(600).flatMap((id) => [head(id), frames.reset(id, NGHTTP2_CANCEL)]))
  t.equal((await client.next('goaway')).code, NGHTTP2_ENHANCE_YOUR_CALM)
  await client.closed()
  t.equal(requests.length, 0)
  await servesOthers(t, url)
})

t.test('resets of running requests count too, and time forgives them', async (t) => {
  const { port, clock, requests, finished } = await serve(t, never, h2c)
  const client = await wire(t, port)
  async function abandonHundred() {
    const round = ids(100, 2 * requests.length + 1)
    const last = requests.length + 99
    client.send(...round.map((id) => head(id)))
    await requests.at(last)
    client.send(...round.map((id) => frames.reset(id, NGHTTP2_CANCEL)))
    await finished.at(last)
  }
  await abandonHundred()
  await abandonHundred()
  clock.advance(5000)
  await abandonHundred()
  await client.settled()
  t.notOk(client.received.all.some(({ type }) => type === 'goaway'))
  await abandonHundred()
  t.equal((await client.next('goaway')).code, NGHTTP2_ENHANCE_YOUR_CALM)
})

t.test('a client that never opens its window holds the source back, and is cut off', async (t) => {
  let pushed = 0
  const endless = new Body({
    pull() {
      do pushed += 16384
      while (endless.push(Buffer.alloc(16384)))
    },
    cancel() {},
  })
  for (const body of [endless, Body.of('small'), Body.of(Buffer.alloc(4_000_000))]) {
    const handler = async (request) => (request.target === '/' ? answer(body) : echo(request))
    const { port, url, clock, finished } = await serve(t, handler, h2c)
    const client = await wire(t, port, [PREFACE, CLOSED_WINDOW])
    client.send(head(1))
    await client.next('headers', 1)
    clock.advance(59_999)
    await client.settled()
    await servesOthers(t, url)
    clock.advance(1)
    t.equal((await client.next('reset', 1)).code, NGHTTP2_CANCEL)
    t.match(await finished.at(1), { status: 200, error: { code: 'client_timeout', message: /stopped reading/ } })
  }
  t.ok(pushed < 200_000)
})

t.test('a stalled stream is cut alone, and no timeout runs while it is the client that waits', async (t) => {
  const { body } = openBody()
  const handler = async ({ target }) => answer(target === '/quiet' ? body : Body.of(Buffer.alloc(4_000_000)))
  const { url, clock, finished, requests } = await serve(t, handler, h2c)
  const { open } = http2Client(t, url)
  const quiet = replyOf(open('/quiet'))
  open('/unread')
  await requests.at(1)
  await until('the stall is noticed', () => {
    clock.advance(3_600_000)
    return finished.length > 0
  })
  body.push(Buffer.from('late'))
  body.end()
  t.has(await quiet, { text: 'late', complete: true })
})

t.test('an idle connection gets GOAWAY on time, whatever it pings', async (t) => {
  const { port, clock, finished } = await serve(t, echo, h2c)
  const client = await wire(t, port)
  client.send(head(1))
  await finished.at(0)
  await client.settled()
  clock.advance(74_999)
  await client.settled()
  clock.advance(1)
  t.equal((await client.next('goaway')).code, NGHTTP2_NO_ERROR)
  await client.closed()
})

t.test('a greeting or a head that never ends costs the connection', async (t) => {
  const { port, clock, requests } = await serve(t, echo, { ...h2c, timeouts: { idle: Infinity } })
  const [silent, slow, patient] = [await wire(t, port, [PREFACE]), await wire(t, port), await wire(t, port)]
  slow.send(head(1, {}, { whole: false }))
  await patient.settled()
  clock.advance(30_000)
  await silent.closed()
  clock.advance(30_000)
  await slow.next('goaway')
  clock.advance(10_000)
  await slow.closed()
  patient.send(head(1))
  t.same([(await patient.next('data', 1)).text, requests.length], ['</>', 1])
})

t.test('a client that sends no frames after its preface is closed', async (t) => {
  const { send, url } = await serve(t, echo, h2c)
  await (await send(`${PREFACE}GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n`)).ended()
  await servesOthers(t, url)
})

t.test('once keep-alive ends, the next response comes with GOAWAY', async (t) => {
  const { server, url } = await serve(t, echo, h2c)
  const { request, goaways } = http2Client(t, url)
  await request('/1')
  server.endKeepAlive()
  t.equal((await request('/2')).text, '</2>')
  t.equal(await goaways.at(0), NGHTTP2_NO_ERROR)
})

t.test('a shutdown sends GOAWAY, finishes what runs, and starts nothing after it', async (t) => {
  const { body } = openBody()
  const { server, port, requests } = await serve(t, async () => answer(body), h2c)
  const [busy, idle, silent] = [await wire(t, port), await wire(t, port), await wire(t, port, [PREFACE])]
  busy.send(head(1))
  await busy.next('headers', 1)
  const closed = server.close(Infinity)
  t.equal((await busy.next('goaway')).code, NGHTTP2_NO_ERROR)
  busy.send(head(3))
  await Promise.all([idle.closed(), silent.closed(), busy.settled()])
  body.push(Buffer.from('all of it'))
  body.end()
  await Promise.all([closed, busy.closed()])
  t.same([(await busy.next('data', 1)).text, requests.length], ['all of it', 1])
  t.ok(busy.received.all.some(({ id, last }) => id === 1 && last))
})

t.test('a request that arrives while a GOAWAY is queued is not started, whichever side began it', async (t) => {
  // Node would reset it inside nghttp2, which then uses freed memory. That shows only under Valgrind, so this checks
  // that Node's reset is not reached: the session hands the stream over.
  const emit = t.capture(EventEmitter.prototype, 'emit', EventEmitter.prototype.emit)
  const begin = {
    server(client, server) {
      client.send(head(3))
      server.endKeepAlive()
    },
    client: (client) => client.send(frames.goaway(0, NGHTTP2_NO_ERROR), head(3)),
  }
  for (const [side, beginGoaway] of Object.entries(begin)) {
    const { body } = openBody()
    const { server, port, requests } = await serve(t, async () => answer(body), h2c)
    const client = await wire(t, port)
    client.send(head(1))
    await client.next('headers', 1)
    // Node writes its frames in this phase of the loop, and reads before it gets there again.
    await nextTurn()
    emit()
    beginGoaway(client, server)
    t.equal((await client.next('goaway')).text.charCodeAt(3), 1, `${side}: the last stream that it names`)
    t.equal(emit().filter(({ args }) => args[0] === 'stream').length, 1, `${side}: the stream was handed over`)
    body.push(Buffer.from('all of it'))
    body.end()
    await client.closed()
    t.same([(await client.next('data', 1)).text, requests.length], ['all of it', 1], side)
  }
})

t.test('after a GOAWAY, the connection closes at once when it is the client that ends the last stream', async (t) => {
  const begin = {
    server: (_client, server) => server.endKeepAlive(),
    client: (client) => client.send(frames.goaway(0, NGHTTP2_NO_ERROR)),
  }
  const endings = [
    ['a reset', () => answer(openBody().body), frames.reset(1, NGHTTP2_CANCEL)],
    ['the end of an upload', () => answer(), frames.data(1, '', true)],
  ]
  for (const [side, beginGoaway] of Object.entries(begin)) {
    for (const [name, respond, lastFrame] of endings) {
      const { server, port } = await serve(t, async () => respond(), h2c)
      const client = await wire(t, port)
      client.send(head(1, { ':method': 'POST' }, { last: false }))
      await client.next('headers', 1)
      beginGoaway(client, server)
      await client.next('goaway')
      client.send(lastFrame)
      await t.resolves(client.closed(), `${side}: ${name}`)
    }
  }
})

t.test('after a GOAWAY, a client that reads late still gets all of the last responses', async (t) => {
  const size = 60_000
  const streams = ids(100)
  const { server, port, finished } = await serve(t, async () => answer(Body.of(Buffer.alloc(size))), h2c)
  const client = await wire(t, port, [PREFACE, ...OPEN_WINDOWS])
  client.socket.pause()
  server.endKeepAlive()
  client.send(...streams.map((id) => head(id)))
  await finished.at(0)
  // A turn each for Node to report the end of the session, and for it to be destroyed.
  for (let turn = 0; turn < 5; turn++) await nextTurn()
  client.send(PING)
  client.socket.resume()
  await client.closed()
  const data = client.received.all.filter(({ type }) => type === 'data')
  t.equal(
    data.reduce((sum, { text }) => sum + text.length, 0),
    streams.length * size,
  )
  t.equal(data.filter(({ last }) => last).length, streams.length)
})

t.test("a client's GOAWAY closes an idle connection, and with an error code a busy one", async (t) => {
  const { port, requests, finished } = await serve(t, never, h2c)
  const [idle, busy] = [await wire(t, port), await wire(t, port)]
  busy.send(head(1))
  await requests.at(0)
  idle.send(frames.goaway(0, NGHTTP2_NO_ERROR))
  busy.send(frames.goaway(0, NGHTTP2_ENHANCE_YOUR_CALM), head(3))
  await Promise.all([idle.closed(), busy.closed()])
  t.same([(await finished.at(0)).status, requests.length], [499, 1])
})

t.test('an idle client that never closes holds a shutdown up for one second', async (t) => {
  const { server, port, clock } = await serve(t, echo, h2c)
  const client = await wire(t, port)
  client.socket.allowHalfOpen = true
  await client.settled()
  clock.advance(20_000)
  const closed = server.close(Infinity)
  await client.next('goaway')
  clock.advance(1000)
  await t.resolves(within('the shutdown', closed))
})

t.test('each limit and timeout can be off', async (t) => {
  const { url, clock, requests } = await serve(t, echo, {
    ...h2c,
    limits: { headerSize: Infinity, streams: Infinity },
    timeouts: { headers: Infinity, idle: Infinity, stall: Infinity },
  })
  const { open, request } = http2Client(t, url)
  const stream = open('/', { ':method': 'POST' })
  await requests.at(0)
  clock.advance(1e12)
  t.equal((await replyOf(stream.end('ok'))).text, 'ok')
  clock.advance(1e12)
  t.equal((await request('/2')).text, '</2>')
})
