import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { join } from 'node:path'
import tls from 'node:tls'
import t from 'tap'
import { GatewayError } from '../../src/http/gateway-error.js'
import { certificateAuthority } from '../support/certificates.js'
import { SLUICE, serving } from '../support/cli.js'
import { onFreePorts } from '../support/gateway-client.js'
import { connect } from '../support/raw-socket.js'
import { tempFolder } from '../support/temp-folder.js'
import { askHttp2, connectTls, listening, pair } from './listeners.js'
import { answer, echo, head, openBody, reconfigure, serve } from './serve.js'

const authority = certificateAuthority(t)
const local = authority.issue()
const secure = (certificates = [local], more = {}) => ({
  listen: listening({ tls: { certificates: certificates.map(pair) }, ...more }),
})
const serial = ({ cert }) => new X509Certificate(cert).serialNumber
const servedSerial = async (t, port, options = {}) =>
  (await connectTls(t, port, options)).tls.getPeerX509Certificate().serialNumber

t.test('a request over TLS is one of https, from a client that is not authenticated', async (t) => {
  const { port, requests, server } = await serve(t, echo, secure())
  const client = await connectTls(t, port, { ca: authority.ca })
  await client.write(head('GET /1') + head('GET /2')).expect('</2>')
  const { context, headers } = await requests.at(0)
  t.has(context, { scheme: 'https', clientIp: '127.0.0.1', authenticated: false })
  t.equal(headers.get('x-forwarded-proto'), 'https')
  t.strictSame(server.addresses, [{ host: '127.0.0.1', port, secure: true }])
})

t.test('the certificate is chosen by exact name, then by wildcard, and else is the first', async (t) => {
  const [wild, exact, late] = [['*.shop.test'], ['www.test', 'API.shop.test'], ['www.test']].map((names) =>
    authority.issue(...names),
  )
  const byCommonName = authority.issueClient('old.test')
  const { port } = await serve(t, echo, secure([local, wild, exact, late, byCommonName]))
  const expected = {
    'api.shop.test': exact,
    'WWW.Test.': exact,
    'eu.shop.test': wild,
    'old.test': byCommonName,
    'shop.test': local,
    'a.eu.shop.test': local,
    '.shop.test': local,
    '': local,
  }
  for (const [servername, certificate] of Object.entries(expected)) {
    t.equal(await servedSerial(t, port, { servername }), serial(certificate), servername || 'no name')
  }
})

t.test('certificates may have different types of key, also for one name', async (t) => {
  const [rsaOnly, rsa, ec] = [
    authority.issueRsa(2048, 'r.test'),
    authority.issueRsa(2048, 'b.test'),
    authority.issue('b.test'),
  ]
  const { port } = await serve(t, echo, secure([ec, rsaOnly, rsa]))
  t.equal(await servedSerial(t, port, { servername: 'r.test' }), serial(rsaOnly), 'though the client prefers ECDSA')
  for (const servername of ['b.test', '']) {
    t.equal(await servedSerial(t, port, { servername, sigalgs: 'ecdsa_secp256r1_sha256' }), serial(ec))
    t.equal(await servedSerial(t, port, { servername, sigalgs: 'rsa_pss_rsae_sha256' }), serial(rsa))
  }
})

t.test('ALPN gives HTTP/2 to those who offer it, unless the protocol is http1', async (t) => {
  const auto = await serve(t, echo, secure())
  const http1 = await serve(t, echo, secure([local], { protocol: 'http1' }))
  const chosen = async ({ port }, ...ALPNProtocols) => (await connectTls(t, port, { ALPNProtocols })).tls.alpnProtocol
  t.equal(await chosen(auto, 'http/1.1', 'h2'), 'h2')
  t.equal(await chosen(auto, 'http/1.0'), 'http/1.0')
  t.equal(await chosen(http1, 'h2', 'http/1.1'), 'http/1.1')
  await t.rejects(chosen(http1, 'h2'), /no application protocol/)
  t.has(await http1.failures.at(0), { reason: 'tls', cause: 'The TLS handshake failed: no application protocol' })

  const socket = tls.connect({ port: auto.port, host: '127.0.0.1', ca: authority.ca, ALPNProtocols: ['h2'] })
  await once(socket, 'secureConnect')
  t.equal(await askHttp2(t, socket), '</two>')
  t.equal((await auto.requests.at(0)).context.scheme, 'https')
})

t.test('new certificates reach new connections, and open ones carry on', async (t) => {
  const { port, server } = await serve(t, echo, secure())
  const open = await connectTls(t, port)
  const renewed = authority.issue()
  await reconfigure(server, secure([renewed]))
  t.equal(await servedSerial(t, port), serial(renewed))
  t.match(await open.write(head('GET /')).head(), /^HTTP\/1.1 200/)
})

t.test('TLS 1.2 is the oldest version, and cannot be renegotiated', async (t) => {
  const { port, failures } = await serve(t, echo, secure())
  await t.rejects(connectTls(t, port, { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'ALL:@SECLEVEL=0' }))
  t.has(await failures.at(0), { reason: 'tls', cause: 'The TLS handshake failed: unsupported protocol' })
  const client = await connectTls(t, port, { maxVersion: 'TLSv1.2' })
  await client.write(head('GET /')).expect('</>')
  client.tls.renegotiate({}, () => {})
  const [error] = await once(client.tls, 'error')
  t.match(error.message, /no renegotiation/)
})

t.test("AES-128 is preferred in TLS 1.3, and Node's other ciphers are accepted", async (t) => {
  const { port } = await serve(t, echo, secure())
  const agreed = async (options) => (await connectTls(t, port, options)).tls.getCipher().name
  t.equal(await agreed({}), 'TLS_AES_128_GCM_SHA256')
  for (const name of ['TLS_AES_256_GCM_SHA384', 'TLS_CHACHA20_POLY1305_SHA256']) {
    t.equal(await agreed({ ciphers: name }), name)
  }
  t.equal(await agreed({ maxVersion: 'TLSv1.2' }), 'ECDHE-ECDSA-AES128-GCM-SHA256')
})

t.test("the order of Node's --tls-cipher-list is kept", async (t) => {
  const listen = { address: '127.0.0.1:0', tls: { certificates: pair(authority.issue()) } }
  const config = JSON.stringify(onFreePorts({ server: { listen }, routes: [{ respond: {} }] }))
  const file = join(tempFolder(t, { 'a.json': config }), 'a.json')
  const flag = '--tls-cipher-list=TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256'
  const { url } = await serving(t, [...SLUICE.toSpliced(1, 0, flag), '--config', file])
  const client = await connectTls(t, Number(new URL(url).port))
  t.equal(client.tls.getCipher().name, 'TLS_CHACHA20_POLY1305_SHA256')
})

t.test('plain HTTP on a TLS port is told to use https, and reaches no handler', async (t) => {
  const { send, requests, finished } = await serve(t, echo, secure())
  for (const request of [head('GET /'), head('GET /', 'Connection: Upgrade', 'Upgrade: websocket')]) {
    t.match(await (await send(request)).ended(), /^HTTP\/1.1 400 .*This port speaks TLS: use https:\/\/ instead/s)
  }
  t.has(await finished.at(0), { status: 400, error: { code: 'bad_request' } })
  t.equal(requests.length, 0)
})

t.test('a body that only the close would end is broken off by a reset, under TLS too', async (t) => {
  const { body } = openBody()
  const { port, finished } = await serve(t, async () => answer(body), secure())
  const tcp = await connect(t, port)
  const client = await connectTls(t, port, { socket: tcp.socket })
  await client.write('GET / HTTP/1.0\r\n\r\n').head()
  body.fail(new GatewayError('connection_reset'))
  await client.ended()
  t.equal(client.error?.code, 'ECONNRESET')
  t.equal((await finished.at(0)).error.code, 'connection_reset')
})

t.test('an idle TLS connection closes without a word, at its time and on a shutdown', async (t) => {
  const { port, clock, server, finished } = await serve(t, echo, secure())
  const used = await connectTls(t, port)
  await used.write(head('GET /')).expect('</>')
  await finished.at(0)
  clock.advance(75_000)
  t.equal(await used.ended(), '')
  const unused = await connectTls(t, port)
  await unused.session
  await server.close(Infinity)
  t.equal(await unused.ended(), '')
})
