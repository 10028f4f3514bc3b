import t from 'tap'
import { certificateAuthority } from '../support/certificates.js'
import { connectTls, listening, pair } from './listeners.js'
import { echo, head, serve } from './serve.js'

// What can happen to a request that has been parsed, and waits for its batch.

t.test('a request whose client is already gone is not handled, and is logged as unanswered', async (t) => {
  const listen = listening({ tls: { certificates: [pair(certificateAuthority(t).issue())] } })
  const { port, requests, finished } = await serve(t, echo, { listen })
  const client = await connectTls(t, port)
  await client.write(head('GET /1')).expect('</1>')
  // Unlike a FIN, the end of TLS comes in the same read as the request.
  client.end(head('GET /2'))
  t.equal(await client.ended(), '')
  t.has(await finished.at(1), { status: 499, bytesOut: 0, error: { code: 'client_closed' } })
  t.equal(requests.length, 1)
})

t.test('a body that is malformed in the read of its head is refused once, and not handled', async (t) => {
  const { send, requests, finished } = await serve(t)
  const client = await send(`${head('POST /', 'Transfer-Encoding: chunked')}zz\r\n`)
  t.strictSame((await client.ended()).match(/HTTP\/1\.1 \d+/g), ['HTTP/1.1 400'])
  t.has(await finished.at(0), { status: 400 })
  t.equal(requests.length, 0)
})

t.test('a request that waits when a shutdown begins is answered', async (t) => {
  const { send, server, starts, requests } = await serve(t)
  const client = await send(head('GET /1'))
  await starts.at(0)
  t.equal(requests.length, 0)
  const closed = server.close(1000)
  t.match(await client.ended(), /^HTTP\/1\.1 200 .*Connection: close\r\n\r\n<\/1>$/s)
  await closed
})
