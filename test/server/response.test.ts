import { randomBytes } from 'node:crypto'
import t from 'tap'
import { Body } from '../../src/http/body.js'
import { GatewayError } from '../../src/http/gateway-error.js'
import { HeaderList } from '../../src/http/header-list.js'
import { request } from '../support/client.js'
import { answer, head, never, openBody, serve } from './serve.js'

const DISPOSITION = Buffer.from('attachment; filename="报告.pdf"').toString('latin1')

t.test('fields keep their case, order, repeats and bytes, however the body is sent', async (t) => {
  const fields = ['Set-Cookie', 'a=1', 'Content-Disposition', DISPOSITION, 'set-cookie', 'b=2']
  const expected = `HTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\nContent-Disposition: ${DISPOSITION}\r\nset-cookie: b=2\r\n`
  for (const body of ['whole', undefined, openBody().body, openBody(5).body]) {
    const client = await (await serve(t, async () => answer(body, fields))).send(head('GET /'))
    t.equal((await client.head()).slice(0, expected.length), expected)
  }
})

t.test('any token is a name, and a value that is no string is sent as the text that was checked', async (t) => {
  const names = ['__proto__', 'constructor', '7', '007', 'X'.repeat(300)]
  const twoFaced = { toString: () => 'text', valueOf: () => 'a\r\nUnchecked: 1' }
  const fields = [...names.flatMap((name) => [name, '1']), 'Number', 2, 'Object', twoFaced]
  const lines = ['HTTP/1.1 200 OK', ...names.map((name) => `${name}: 1`), 'Number: 2', 'Object: text', '']
  const expected = lines.join('\r\n')
  const client = await (await serve(t, async () => answer('ok', fields))).send(head('GET /'))
  t.equal((await client.head()).slice(0, expected.length), expected)
})

t.test('the server alone frames the response', async (t) => {
  const fields = ['Content-Length', '99', 'Transfer-Encoding', 'chunked', 'Connection', 'x', 'Trailer', 'X-Sum']
  const { headers, text } = await request((await serve(t, async () => answer('ok', fields))).url)
  t.same(
    [text, headers['content-length'], headers['transfer-encoding'], headers.trailer],
    ['ok', '2', undefined, undefined],
  )
})

t.test('a reason phrase is kept when it is legal', async (t) => {
  for (const [statusText, reason] of [
    ['Fine \xe4', 'Fine \xe4'],
    ['', ''],
    ['a\r\nb: c', 'OK'],
    ['中', 'OK'],
  ]) {
    const { url } = await serve(t, async () => ({ ...answer('ok'), statusText }))
    t.equal((await request(url)).reason, reason)
  }
})

t.test('HEAD, 204 and 304 end with their head and keep the connection', async (t) => {
  const { body, cancels } = openBody(7)
  const cases = [
    ['HEAD', answer(undefined, ['content-length', '1234']), '1234'],
    ['HEAD', answer(body), '7'],
    ['HEAD', answer(undefined, ['Trailer', 'X-Sum']), undefined],
    ['GET', answer('dropped', ['Content-Length', '7'], 204), undefined],
    ['GET', answer(undefined, ['Content-Length', '9'], 304), '9'],
    ['GET', answer(undefined, [], 308), '0'],
  ]
  const client = await (await serve(t, async ({ target }) => cases[target.slice(1)][1])).send('')
  for (const [index, [method, , length]] of cases.entries()) {
    const text = await client.write(head(`${method} /${index}`)).head()
    t.same([text.slice(0, 5), /Content-Length: (\d+)/i.exec(text)?.[1], /chunked/.test(text)], ['HTTP/', length, false])
  }
  t.equal(cancels.length, 1)
})

t.test("the client's method decides on the body, whatever the handler makes of it", async (t) => {
  const { url, finished } = await serve(t, async (request) => {
    request.method = 'HEAD'
    return answer('ok')
  })
  t.equal((await request(url)).text, 'ok')
  t.equal((await finished.at(0)).method, 'GET')
})

t.test('the head, each chunk and the trailers leave as they come', async (t) => {
  const { body } = openBody()
  const client = await (await serve(t, async () => answer(body, ['Trailer', 'X-Sum']))).send(head('GET /'))
  t.match(await client.head(), /Trailer: X-Sum[\s\S]*chunked/)
  body.push(Buffer.from('one'))
  await client.expect('one\r\n')
  body.end(new HeaderList(['X-Sum', '42']))
  t.equal(await client.head(), '0\r\nX-Sum: 42\r\n\r\n')
})

t.test('a complete body keeps its trailers, and a large one its bytes', async (t) => {
  const bytes = randomBytes(5_000_000)
  const { url } = await serve(t, async ({ target }) =>
    answer(Body.of(bytes, target === '/' ? undefined : new HeaderList(['a', '1']))),
  )
  t.ok((await request(url)).bytes.equals(bytes))
  const reply = await request(`${url}/trailers`)
  t.same([reply.bytes.equals(bytes), reply.trailers.a], [true, '1'])
})

t.test('1xx heads reach HTTP/1.1 clients only', async (t) => {
  const { send } = await serve(t, async ({ onInterim }) => {
    onInterim?.(103, new HeaderList(['Link', '</a>', 'Link', '</b>']))
    return answer('ok')
  })
  t.match(
    await (await send(head('GET /'))).expect('ok'),
    /^HTTP\/1.1 103 Early Hints\r\nLink: <\/a>\r\nLink: <\/b>\r\n\r\nHTTP\/1.1 200/,
  )
  t.match(await (await send('GET / HTTP/1.0\r\n\r\n')).ended(), /^HTTP\/1.1 200/)
})

t.test('an HTTP/1.0 client gets no chunks, and keeps its connection when the length is known', async (t) => {
  const { body } = openBody()
  const { send, finished } = await serve(t, async ({ target }) => answer(target === '/' ? 'known' : body))
  const old = (path) => `GET ${path} HTTP/1.0\r\nConnection: keep-alive\r\nTE: chunked\r\n\r\n`
  const client = await send(old('/'))
  await client.expect('known')
  t.match(await client.write(old('/open')).head(), 'Connection: close')
  body.push(Buffer.from('rest'))
  body.end()
  t.same([await client.ended(), client.error, (await finished.at(1)).error], ['rest', undefined, undefined])
})

t.test('whatever the handler does wrong becomes a problem document', async (t) => {
  const broken = openBody().body
  broken.push(Buffer.from('half'))
  broken.fail(new GatewayError('connection_reset'))
  const cases = [
    [() => JSON.parse('secret'), 500, 'internal_error'],
    [() => Promise.reject(new GatewayError('no_route')), 404, 'no_route'],
    [async () => undefined, 500, 'internal_error'],
    [async () => answer('ok', ['a', 'b\r\nsecret: 1']), 500, 'internal_error'],
    ...[
      ['a', 'secret\0'],
      ['a', 'secret\u010a'],
      ['a', undefined],
      ['a\nsecret', '1'],
      ['', 'secret'],
    ].map((field) => [async () => answer('ok', field), 500, 'internal_error']),
    [async () => answer(undefined, ['a b', 'secret'], 204), 500, 'internal_error'],
    [async () => answer(undefined, [], 101), 502, 'bad_response'],
    [async () => answer(broken), 502, 'connection_reset'],
  ]
  for (const [handler, status, code] of cases) {
    const { url, finished } = await serve(t, handler)
    const { json, text } = await request(url)
    t.has(json, { status, code })
    t.notMatch(text, 'secret')
    t.match(await finished.at(0), { status, error: { code } })
  }
})

t.test('a body that breaks off, or has the wrong length, never looks whole', async (t) => {
  const fail = (body) => body.fail(new GatewayError('read_timeout'))
  const cases = [
    [undefined, fail, 'read_timeout'],
    [9, fail, 'read_timeout'],
    [9, (body) => body.end(), 'bad_response'],
    [5, (body) => body.push(Buffer.from('more')), 'bad_response'],
  ]
  for (const [length, spoil, code] of cases) {
    const { body } = openBody(length)
    const { send, finished } = await serve(t, async () => answer(body))
    const client = await send(head('GET /'))
    await client.head()
    body.push(Buffer.from('half'))
    spoil(body)
    t.equal(await client.ended(), length ? 'half' : '4\r\nhalf\r\n')
    t.match(await finished.at(0), { status: 200, error: { code }, bytesOut: 4 })
  }
})

t.test('an HTTP/1.0 client learns of a broken body by a reset', async (t) => {
  const { body } = openBody()
  const client = await (await serve(t, async () => answer(body))).send('GET / HTTP/1.0\r\n\r\n')
  await client.head()
  body.fail(new GatewayError('connection_reset'))
  await client.ended()
  t.equal(client.error?.code, 'ECONNRESET')
})

t.test('an HTTP/1.0 client that closes its half does not get half a body as whole', async (t) => {
  const client = await (await serve(t, async () => answer(openBody().body))).send('GET / HTTP/1.0\r\n\r\n')
  await client.head()
  client.end()
  await client.ended()
  t.equal(client.error?.code, 'ECONNRESET')
})

t.test('a client that leaves cancels its requests, and a late response is dropped', async (t) => {
  const { body, cancels } = openBody()
  const { send, requests, starts, finished } = await serve(t, async ({ cancellation }) => {
    await new Promise((resolve) => cancellation.subscribe(resolve))
    return answer(body)
  })
  const client = await send(head('GET /1') + head('GET /2'))
  await Promise.all([starts.at(1), requests.at(0)])
  client.socket.destroy()
  await cancels.at(0)
  t.match(finished.all, Array(2).fill({ status: 499, error: { code: 'client_closed' } }))
  t.equal(requests.length, 1)
})

t.test('a client that leaves during a body is a failure, unless the body is a stream', async (t) => {
  for (const streaming of [false, true]) {
    const { body, cancels } = openBody()
    const { send, finished } = await serve(t, async () => ({ ...answer(body), streaming }))
    const client = await send(head('GET /'))
    await client.head()
    client.reset()
    const { status, error } = await finished.at(0)
    t.same([status, error?.code, cancels.all], [200, streaming ? undefined : 'client_closed', ['client_closed']])
  }
})

t.test('the duration runs from the head to the end', async (t) => {
  const { send, clock, requests, finished } = await serve(t, never)
  const client = await send(head('GET /'))
  await requests.at(0)
  clock.advance(250)
  client.end()
  t.equal((await finished.at(0)).durationMs, 250)
})
