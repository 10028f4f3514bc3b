import t from 'tap'
import { Body } from '../../src/http/body.js'
import { request } from '../support/client.js'
import { until } from '../support/wait.js'
import { answer, echo, head, never, openBody, serve } from './serve.js'

const MIB = 1 << 20

t.test('a head beyond headerSize is a 431, also for a client that is still sending it', async (t) => {
  const { url, finished } = await serve(t, echo, { limits: { headerSize: 32768 } })
  const withCookie = (size) => request(url, { headers: { cookie: 'c'.repeat(size) } })
  t.equal((await withCookie(32_000)).status, 200)
  for (const size of [33_000, 4 * MIB]) {
    t.match((await withCookie(size)).json, { status: 431, code: 'headers_too_large', detail: /32768 bytes/ })
  }
  await finished.at(2)
  t.same(
    finished.all.map(({ status }) => status),
    [200, 431, 431],
  )
})

t.test('a connection beyond the limit gets a 503, until another closes', async (t) => {
  const { send, url, requests } = await serve(t, echo, { limits: { connections: 1 } })
  const first = await send(head('GET /1'))
  await first.expect('</1>')
  const { json, headers } = await request(url, { headers: { connection: 'keep-alive' } })
  t.same([json.status, json.code, headers.connection, requests.length], [503, 'too_many_connections', 'close', 1])
  first.end()
  await until('there is room again', async () => (await request(url)).status === 200)
})

t.test('too many pipelined requests end the connection', async (t) => {
  const { send, finished } = await serve(t, never)
  await (await send(head('GET /').repeat(300))).ended()
  t.match(await finished.at(255), { error: { code: 'bad_request', message: /pipelined/ } })
})

t.test('a slow head is a 408, and a connection that never speaks closes in silence', async (t) => {
  const { send, finished } = await serve(t, echo, { timeouts: { headers: 500 } })
  const [slow, silent] = [await send('GET / HTTP/1.1\r\nHo'), await send('')]
  t.match(await slow.ended(), /^HTTP\/1.1 408[\s\S]*"client_timeout"/)
  t.equal(await silent.ended(), '')
  t.equal(finished.length, 1)
})

t.test('an idle connection closes in silence at the time that it was told', async (t) => {
  const { send, clock, finished } = await serve(t)
  const client = await send(head('GET /1'))
  t.match(await client.expect('</1>'), 'Keep-Alive: timeout=75')
  await finished.at(0)
  clock.advance(74_999)
  await client.write(head('GET /2')).expect('</2>')
  await finished.at(1)
  clock.advance(75_000)
  t.equal(await client.ended(), '')
})

t.test('empty lines do not keep a connection for ever', async (t) => {
  const { send, clock, url } = await serve(t)
  const client = await send(head('GET /1'))
  await client.expect('</1>')
  client.write('\r\n')
  // A request on another connection gives those bytes the time to arrive.
  await request(url)
  clock.advance(75_000 + 30_000)
  t.match(await client.ended(), /^HTTP\/1.1 408/)
})

t.test('an upload may be slow, but not stall', async (t) => {
  const { send, clock, requests, finished } = await serve(t, async ({ body }) => {
    body.pipe({ write: (chunk) => chunks.push(chunk) > 0, end() {}, fail() {} })
    return never()
  })
  const chunks = []
  const client = await send(head('POST /', 'Content-Length: 9'))
  const { body, cancellation } = await requests.at(0)
  for (const count of [1, 2, 3]) {
    clock.advance(59_999)
    client.write('x')
    await until('the byte arrives', () => chunks.length === count)
  }
  clock.advance(60_000)
  t.match(await client.ended(), /^HTTP\/1.1 408[\s\S]*stopped sending/)
  t.same([body.error.code, cancellation.reason.code], ['client_timeout', 'client_timeout'])
  t.has(await finished.at(0), { status: 408, bytesIn: 3 })
})

t.test('no timeout runs while it is the client that waits', async (t) => {
  const { body } = openBody()
  const { send, clock, requests } = await serve(t, async (request) => {
    if (request.target === '/') return answer(body)
    if (request.target === '/paused') request.body.pipe({ write: () => false, end() {}, fail() {} })
    return never()
  })
  await (await send(head('GET /'))).head()
  await send(head('POST /unread', 'Content-Length: 9'))
  await send(`${head('POST /paused', 'Content-Length: 9')}x`)
  await requests.at(2)
  clock.advance(3_600_000)
  t.same(
    requests.all.map(({ cancellation }) => cancellation.reason),
    [undefined, undefined, undefined],
  )
})

t.test('a client that reads nothing holds the source back, and is cut off', async (t) => {
  const body = new Body({
    pull() {
      while (body.push(Buffer.alloc(65536)));
    },
    cancel() {},
  })
  for (const content of [body, Body.of(Buffer.alloc(64 * MIB))]) {
    const { send, clock, finished, requests } = await serve(t, async () => answer(content))
    ;(await send(head('GET /'))).socket.pause()
    await requests.at(0)
    await until('the stall is noticed', () => {
      clock.advance(60_000)
      return finished.length > 0
    })
    t.match(finished.all[0], { status: 200, error: { code: 'client_timeout', message: /stopped reading/ } })
    t.ok(finished.all[0].bytesOut < 32 * MIB)
  }
})

t.test('each limit and timeout can be off', async (t) => {
  const { send, clock, requests } = await serve(t, echo, {
    limits: { headerSize: Infinity, connections: Infinity },
    timeouts: { headers: Infinity, idle: Infinity, stall: Infinity },
  })
  const client = await send(head('POST /', `Cookie: ${'c'.repeat(MIB)}`, 'Content-Length: 2'))
  await requests.at(0)
  clock.advance(1e12)
  t.notMatch(await client.write('ok').expect('\r\n\r\nok'), 'Keep-Alive:')
  clock.advance(1e12)
  t.match(await client.write(head('GET /2')).expect('</2>'), /^HTTP\/1.1 200/)
})
