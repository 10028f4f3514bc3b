import { once } from 'node:events'
import net from 'node:net'
import t from 'tap'
import { certificateAuthority } from '../support/certificates.js'
import { until } from '../support/wait.js'
import { askHttp2, clientHello, connectTls, listening, pair, V1_LINE } from './listeners.js'
import { echo, head, serve } from './serve.js'

const tls = { certificates: [pair(certificateAuthority(t).issue())] }
const secure = (more = {}) => ({ listen: listening({ tls }), ...more })
const hello = (await clientHello({ servername: 'shop.test' })).toString('latin1')
const HANDSHAKE_RECORD = '\x16\x03'
/** The timer for the ticket keys runs from the first handshake until the server closes. */
const KEY_ROTATION_TIMERS = 1

t.test('one deadline covers the PROXY header and the handshake, however they trickle', async (t) => {
  const settings = { listen: listening({ tls, proxyProtocol: true }), trustedProxies: ['127.0.0.1'] }
  const { send, clock, failures } = await serve(t, echo, settings)
  const client = await send(V1_LINE)
  await until('it is accepted', () => clock.pending === 1)
  clock.advance(29_999)
  await client.write(hello).expect(HANDSHAKE_RECORD)
  clock.advance(1)
  await client.ended()
  t.has(failures.all, [
    {
      reason: 'timeout',
      cause: 'The TLS handshake did not arrive in time',
      clientIp: '203.0.113.9',
      serverName: 'shop.test',
    },
  ])
  t.equal(failures.length, 1)
})

t.test('a client that begins nothing has failed at nothing', async (t) => {
  const { send, clock, failures } = await serve(t, echo, secure())
  const [leaving, silent] = [await send(''), await send('')]
  await until('both are accepted', () => clock.pending === 2)
  leaving.end()
  await leaving.ended()
  clock.advance(30_000)
  t.equal(await silent.ended(), '')
  t.strictSame(failures.all, [])
})

t.test('each way to fail has its reason, and frees the connection at once', async (t) => {
  const { send, failures, clock } = await serve(t, echo, secure())
  const cases = [
    ['\x00\x01', 'not_tls', /does not speak TLS/],
    [V1_LINE + hello, 'not_tls', /PROXY header.*proxyProtocol/],
    [`${HANDSHAKE_RECORD}\x01\x00\x06\x01\x00\x00\x02zz`, 'tls', /^The TLS handshake failed: \w/],
    [`${HANDSHAKE_RECORD}\x01\xff\xff`, 'tls', /^The TLS handshake failed: \w/],
    [hello.slice(0, 40), 'client_closed', /left during/],
    [hello, 'client_closed', /left during the TLS handshake/],
  ] as const
  for (const [index, [bytes, reason, cause]] of cases.entries()) {
    const client = await send(bytes)
    if (reason === 'client_closed') client.end()
    await client.ended()
    t.match(await failures.at(index), { reason, cause })
  }
  await until('no deadline is left', () => clock.pending === KEY_ROTATION_TIMERS)
  t.equal(failures.length, cases.length)
})

t.test('a handshake counts as a connection, once, and one beyond the limit leads to a 503', async (t) => {
  const { send, port, clock } = await serve(t, echo, secure({ limits: { connections: 1 } }))
  const holder = await send(hello)
  await holder.expect(HANDSHAKE_RECORD)
  t.match(await (await connectTls(t, port)).write(head('GET /')).ended(), /^HTTP\/1.1 503.*too_many_connections/s)
  const surplus = await send(hello)
  await surplus.expect(HANDSHAKE_RECORD)
  clock.advance(10_000)
  await surplus.ended()
  t.notOk(holder.hasEnded)
  holder.reset()
  await until('all have closed', () => clock.pending === KEY_ROTATION_TIMERS)
  t.match(await (await connectTls(t, port)).write(head('GET /')).head(), /^HTTP\/1.1 200/)
})

t.test('a shutdown waits for no handshake, and blames none', async (t) => {
  const { send, server, failures } = await serve(t, echo, secure())
  const clients = [await send(''), await send(hello.slice(0, 9)), await send(hello)]
  await clients[2].expect(HANDSHAKE_RECORD)
  await server.close(Infinity)
  await Promise.all(clients.map((client) => client.ended()))
  t.strictSame(failures.all, [])
})

t.test('an h2c listener tells HTTP/2 from HTTP/1.1 by the first bytes', async (t) => {
  const { send, port } = await serve(t, echo, { listen: listening({ protocol: 'h2c' }) })
  const socket = net.connect(port, '127.0.0.1')
  await once(socket, 'connect')
  const large = 'x'.repeat(1_000_000)
  t.ok((await askHttp2(t, socket, large)) === large)
  t.match(await (await send(head('PROPFIND /one'))).expect('</one>'), /^HTTP\/1.1 200/)
})

t.test('a plain listener says what it was sent instead of HTTP', async (t) => {
  const { send } = await serve(t)
  t.match(await (await send(V1_LINE + head('GET /'))).ended(), /^HTTP\/1.1 400.*takes no PROXY header/s)
  t.match(await (await send(hello)).ended(), /^HTTP\/1.1 400.*does not speak TLS/s)
})
