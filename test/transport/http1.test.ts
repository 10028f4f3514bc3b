import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import t from 'tap'
import { GatewayError } from '../../src/http/gateway-error.js'
import { HeaderList } from '../../src/http/header-list.js'
import { openBody, read, template } from '../support/template.js'
import { rawUpstream, streamingUpstream, upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'

const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok'

/** A template to a server that gives these bytes in answer to every request. */
async function answering(t, bytes, then = (_peer) => {}) {
  const server = await rawUpstream(t, async (peer) => {
    for (;;) {
      await peer.head()
      then(peer.write(bytes))
    }
  })
  return { server, ...template(t, { url: server.url }) }
}

t.test('one connection carries every method, with and without a body', async (t) => {
  const server = await upstream(t)
  const { call } = template(t, { url: `${server.url}/base/` })
  for (const method of ['GET', 'HEAD', 'POST', 'DELETE', 'PURGE']) {
    await call({ method, path: '/a%2Fb?x=%zz' })
    if (method !== 'HEAD') await call({ method, body: 'x' })
  }
  t.equal(server.connections.length, 1)
  t.match(server.requests.all.slice(0, 2), [{ url: '/base/a%2Fb?x=%zz', text: '' }, { text: 'x' }])
})

t.test('Host is the upstream, the client or a literal; a field of the request wins', async (t) => {
  const server = await upstream(t, (request, response) => response.end(request.headers.host))
  const hostSent = async (host, headers = {}) => {
    const { request, response } = template(t, { url: server.url, host }).start({ headers })
    return { request, text: (await read(await response)).text }
  }
  t.equal((await hostSent('upstream')).text, `127.0.0.1:${server.port}`)
  t.equal((await hostSent('orders.test')).text, 'orders.test')
  t.equal((await hostSent('orders.test', { Host: 'set.test' })).text, 'set.test')
  const context = { host: 'shop.test:81', attempts: 0 }
  t.equal((await template(t, { url: server.url, host: 'preserve' }).call({ context })).text, 'shop.test:81')
})

t.test("a request's fields keep their spelling, and those of the connection have the usual one", async (t) => {
  const server = await rawUpstream(t)
  const { start } = template(t, { url: server.url, host: 'a' })
  const headers = { 'x-lower': 'host: b', SOAPAction: 'content-length: 1' }
  const own = 'x-lower: host: b\r\nSOAPAction: content-length: 1\r\n'
  for (const [options, expected] of [
    [{}, 'GET / HTTP/1.1\r\nHost: a\r\nConnection: keep-alive\r\n'],
    [{ headers }, `GET / HTTP/1.1\r\nHost: a\r\nConnection: keep-alive\r\n${own}`],
    [{ method: 'PUT' }, 'PUT / HTTP/1.1\r\nHost: a\r\nConnection: keep-alive\r\nContent-Length: 0\r\n'],
    [{ upgrade: 'tcp', headers }, `GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n${own}`],
    [{ headers, body: 'hi' }, `GET / HTTP/1.1\r\nHost: a\r\nConnection: keep-alive\r\n${own}Content-Length: 2\r\n`],
  ]) {
    const { response } = start(options)
    const peer = await server.peers.at(0)
    t.equal(await peer.head(), `${expected}\r\n`)
    peer.write(OK)
    await read(await response)
  }
})

const withFields = (fields) => ({ prepare: ({ headers }) => headers.raw.push(...fields) })

t.test("a request's fields keep their order, whatever their names and the types of their values", async (t) => {
  const server = await rawUpstream(t)
  const { start } = template(t, { url: server.url, host: 'a' })
  const names = ['__proto__', 'constructor', '7', '007', 'X'.repeat(300), 'TE', 'Content-Type']
  for (const [fields, lines] of [
    [names.flatMap((name) => [name, '\xe4']), names.map((name) => `${name}: \xe4`)],
    [
      ['N', '1', 'N', 2, 'N', ['3', 4], 'N', null, 'N', undefined, 'N', '5'],
      ['N: 1', 'N: 2', 'N: 3', 'N: 4', 'N: ', 'N: 5'],
    ],
    [
      ['A', '1', 'Proxy-Authorization', 'x', 'B', '2'],
      ['A: 1', 'Proxy-Authorization: x', 'B: 2'],
    ],
    [
      ['A', '1', 'hOST', 'a', 'B', '2'],
      ['A: 1', 'B: 2'],
    ],
    [['A', '1', 'Connection', 'keep-alive', 'hOST', 'a', 'Content-Length', '0'], ['A: 1']],
  ]) {
    const { response } = start(withFields(fields))
    const peer = await server.peers.at(0)
    t.equal(await peer.head(), ['GET / HTTP/1.1', 'Host: a', 'Connection: keep-alive', ...lines, '', ''].join('\r\n'))
    peer.write(OK)
    await read(await response)
  }
})

t.test('a request with a field that is invalid, or that would frame it twice, is not sent', async (t) => {
  const server = await upstream(t)
  const { call, gauges } = template(t, { url: server.url })
  const texts = ['a\r\nb', 'a\nb', 'a\rb', 'a\0b', 'a\u010ab']
  for (const fields of [
    ...texts.flatMap((text) => [
      [text, '1'],
      ['A', text],
      ['A', [text]],
      ['Host', text],
      ['TE', text],
    ]),
    ['', '1'],
    ['a:', '1'],
    [`${'a'.repeat(300)} `, '1'],
    ['A', {}],
    ['A'],
    ['Host', 'a', 'host', 'b'],
    ['Content-Length', '0', 'content-length', '0'],
    ['Transfer-Encoding', 'chunked'],
    ['Upgrade', 'tcp'],
    ['Expect', '100-continue'],
  ]) {
    await t.rejects(call(withFields(['First', '1', ...fields])), { code: 'bad_request' }, JSON.stringify(fields))
  }
  await t.rejects(call(withFields([7, '1'])), { name: 'GatewayError', written: false }, 'a name that is no string')
  t.same([server.requests.length, gauges().leased], [0, 0])
})

t.test('response fields keep case, order, repeats and bytes; those of the hop go', async (t) => {
  const fields = 'X-a: \xe4\xb8\xad\r\nConnection: x-hop\r\nX-Hop: 1\r\nx-A: 2\r\nX-Empty:\r\nKeep-Alive: timeout=9'
  const { call } = await answering(t, `HTTP/1.1 200 Fine\r\n${fields}\r\nContent-Length: 0\r\n\r\n`)
  const response = await call()
  t.same(response.headers.raw, ['X-a', '\xe4\xb8\xad', 'x-A', '2', 'X-Empty', ''])
  t.equal(response.statusText, 'Fine')
})

t.test('large bodies arrive whole, both ways', async (t) => {
  const server = await streamingUpstream(t, (request, response) => request.pipe(response))
  const body = randomBytes(8 << 20)
  t.ok((await template(t, { url: server.url }).call({ method: 'POST', body })).bytes.equals(body))
})

t.test('the response streams while the request is still open, and trailers pass both ways', async (t) => {
  const server = await streamingUpstream(t, (request, response) => {
    request.on('data', (chunk) => response.write(chunk))
    request.on('end', () => {
      response.addTrailers({ 'X-Echo': request.trailers['x-sum'] })
      response.end()
    })
  })
  const body = openBody()
  body.push(Buffer.from('ping'))
  const response = await template(t, { url: server.url }).start({ method: 'POST', body }).response
  body.end(HeaderList.from({ 'X-Sum': '42' }))
  t.match(await read(response), { text: 'ping', trailers: { raw: ['X-Echo', '42'] } })
})

t.test('1xx heads are passed on and an unasked 100 is skipped, however the bytes are cut', async (t) => {
  const bytes = `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 100 \r\n\r\n${OK}`
  const server = await rawUpstream(t)
  const { start, upstream } = template(t, { url: server.url })
  for (let cut = 1; cut < bytes.length; cut += 3) {
    const interim = []
    const { response } = start({ onInterim: (status, headers) => interim.push([status, ...headers.raw]) })
    const peer = await server.peers.at(0)
    await peer.head()
    peer.write(bytes.slice(0, cut))
    // Two turns of the loop: the first part is read before the second is written.
    for (const _ of [1, 2]) await new Promise(setImmediate)
    peer.write(bytes.slice(cut))
    t.same([(await read(await response)).text, interim], ['ok', [[103, 'Link', '</a>']]], `cut at ${cut}`)
  }
  t.equal(upstream.meter.snapshot().opened, 1)
})

t.test('HEAD and 304 keep their Content-Length, 204 loses it, and none has a body', async (t) => {
  for (const [method, status, length] of [
    ['HEAD', 200, '7'],
    ['GET', 304, '7'],
    ['GET', 204, undefined],
  ]) {
    const { call } = await answering(t, `HTTP/1.1 ${status} X\r\nContent-Length: 7\r\n\r\n`)
    for (const response of [await call({ method }), await call({ method })]) {
      t.same([response.status, response.body, response.headers.get('content-length')], [status, undefined, length])
    }
  }
})

t.test('a 426 keeps the Upgrade that says what is required', async (t) => {
  const { call } = await answering(t, OK.replace('200 OK', '426 X\r\nConnection: Upgrade\r\nUpgrade: websocket'))
  t.equal((await call()).headers.get('upgrade'), 'websocket')
})

t.test('a 304 that states a length keeps its connection', async (t) => {
  const { call, server } = await answering(t, 'HTTP/1.1 304 Not Modified\r\nContent-Length: 7\r\n\r\n')
  for (const _ of [1, 2, 3]) await call()
  t.equal(server.connections.length, 1)
})

t.test('a connection that holds stray bytes is not used again', async (t) => {
  const { call, server, closes } = await answering(t, OK)
  await call({ method: 'HEAD' })
  t.equal((await call()).text, 'ok')
  t.equal(server.connections.length, 2)
  t.same(closes(), { error: 1 })
})

t.test('what is not HTTP is a bad response', async (t) => {
  const answers = [
    'SSH-2.0-OpenSSH\r\n',
    'HTTP/1.1 two hundred\r\n\r\n',
    'HTTP/1.1 099 Low\r\n\r\n',
    'HTTP/1.1 101 Unasked\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n',
    'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nok',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n',
    `HTTP/1.1 200 OK\r\nX-Big: ${'x'.repeat(70_000)}\r\n\r\n`,
  ]
  for (const answer of answers) {
    const { call, closed } = await answering(t, answer)
    await t.rejects(call(), { code: 'bad_response' }, answer.slice(0, 70))
    t.same(await closed(), { error: 1 })
  }
})

t.test('a body that breaks off fails, whatever its framing', async (t) => {
  for (const framing of [
    'Content-Length: 9\r\n\r\nhalf',
    'Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n',
    '\r\nhalf',
  ]) {
    for (const ending of framing === '\r\nhalf' ? ['reset'] : ['reset', 'end']) {
      const { start, server } = await answering(t, `HTTP/1.1 200 OK\r\n${framing}`)
      const response = await start().response
      server.peers.all[0][ending]()
      await t.rejects(read(response), { code: 'connection_reset' }, `${framing} then ${ending}`)
    }
  }
})

t.test('a body is whole when the upstream closes while its reader is paused', async (t) => {
  const content = 'x'.repeat(200_000)
  const framings = [
    `Content-Length: ${content.length}\r\n\r\n${content}`,
    `Transfer-Encoding: chunked\r\n\r\n${content.length.toString(16)}\r\n${content}\r\n0\r\n\r\n`,
    `\r\n${content}`,
  ]
  for (const framing of framings) {
    const { start, server } = await answering(t, `HTTP/1.1 200 OK\r\n${framing}`, (peer) => peer.end())
    const response = await start().response
    await until('all is written', () => server.peers.all[0].socket.writableFinished)
    t.equal((await read(response)).text.length, content.length)
  }
})

t.test('a refusal is heard although the upstream hangs up on the upload', async (t) => {
  const server = await rawUpstream(t, async (peer) => {
    await peer.head()
    peer.write('HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno').reset()
  })
  const { call, gauges } = template(t, { url: server.url })
  const body = Buffer.alloc(16 << 20)
  for (let round = 0; round < 10; round++) t.match(await call({ method: 'POST', body }), { status: 413, text: 'no' })
  await until('the pool is empty', () => gauges().leased === 0)
})

t.test('cancelling closes the connection, before the head or after it', async (t) => {
  const server = await upstream(t, (request, response) => request.url === '/after' && response.write('x'))
  const { start, closed } = template(t, { url: server.url })
  const before = start()
  await server.requests.at(0)
  before.request.cancellation.cancel(new GatewayError('client_closed'))
  await t.rejects(before.response, { code: 'client_closed' })
  ;(await start({ path: '/after' }).response).body.cancel()
  await server.closed.at(1)
  t.same(await closed(2), { aborted: 2 })
})

t.test('a request body that breaks never looks whole', async (t) => {
  const server = await rawUpstream(t)
  const body = openBody()
  body.push(Buffer.from('half'))
  const { response } = template(t, { url: server.url }).start({ method: 'POST', body })
  const peer = await server.peers.at(0)
  await peer.expect('half\r\n')
  body.fail(new GatewayError('client_closed'))
  await t.rejects(response, { code: 'client_closed' })
  t.equal(await peer.ended(), '')
})

t.test('an upgraded socket leaves the pool, with the bytes that came after the 101', async (t) => {
  const { start, gauges, closed, server } = await answering(
    t,
    'HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nhi',
  )
  const { socket, headers } = await start({ upgrade: 'websocket' }).response
  t.equal(headers.get('upgrade'), 'websocket')
  t.equal(String(await once(socket, 'data')), 'hi')
  t.match(gauges(), { leased: 0, streaming: 1 })
  socket.end('bye')
  await server.peers.all[0].expect('bye')
  t.same(await closed(), { upgraded: 1 })
})

t.test('a connection that NTLM or Negotiate may have signed in is not reused', async (t) => {
  const { call, closes, server } = await answering(t, OK)
  for (const authorization of ['NTLM abc', 'negotiate abc', 'Bearer ntlm', 'Bearer ntlm']) {
    await call({ headers: { authorization } })
  }
  t.equal(server.connections.length, 3)
  t.same(closes(), { max_requests: 2 })
})

t.test('a connection that its peer closes is dropped at once', async (t) => {
  for (const ending of ['end', 'reset']) {
    const { call, server, closed } = await answering(t, OK)
    await call()
    server.peers.all[0][ending]()
    t.same(await closed(), { peer: 1 })
  }
  const { call, closed } = await answering(t, OK.replace('\r\n', '\r\nConnection: close\r\n'))
  await call()
  t.same(await closed(), { peer: 1 })
})

t.test('a POST goes to a new connection when its own is found closed before the write', async (t) => {
  const server = await upstream(t)
  const { call } = template(t, { url: server.url })
  await call()
  // From this phase of the loop, the close is read after the lease and before the write.
  await new Promise(setImmediate)
  server.connections.all[0].destroy()
  t.match(await call({ method: 'POST', body: 'pay' }), { status: 200, context: { attempts: 1 } })
  t.equal(server.requests.length, 2)
})

t.test('a failure says whether the request was written, and whether the connection was stale', async (t) => {
  const server = await upstream(t, (request, response) => (request.url === '/' ? response.end() : response.destroy()))
  const { call } = template(t, { url: server.url })
  await t.rejects(call({ path: '/drop' }), { code: 'connection_reset', written: true, stale: false })
  await call()
  await t.rejects(call({ path: '/drop' }), { code: 'connection_reset', written: true, stale: true })
  await server.close()
  await t.rejects(call(), { code: 'connect_failed', written: false })
})
