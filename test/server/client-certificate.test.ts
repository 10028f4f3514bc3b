import { execFileSync } from 'node:child_process'
import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import tls from 'node:tls'
import t from 'tap'
import { certificateAuthority } from '../support/certificates.js'
import { askHttp2, connectTls, listening, pair } from './listeners.js'
import { echo, head, reconfigure, serve } from './serve.js'

const [authority, other] = [certificateAuthority(t), certificateAuthority(t)]
const certificates = [authority.issue(), authority.issue('api.test')].map(pair)
const ann = authority.issueClient('ann/O=Shop')
const withClientCa = (clientCa = authority.ca) => ({
  listen: listening({ tls: { certificates, clientCa, sessionTickets: true } }),
})
const FORGED = [
  'Client-Cert: :AA==:',
  'client_cert: x',
  'Client-Cert-Chain: x',
  'CLIENT-CERT_SUBJECT: CN=root',
  'client.cert~subject: CN=root',
]
const certificateFields = ({ headers }) => [...headers].filter(([name]) => /^client.cert/i.test(name))

/** Whether a request is answered. In TLS 1.3 a client hears of its refusal only after its side of the handshake. */
async function isAdmitted(t, port, options) {
  try {
    return (await (await connectTls(t, port, options)).write(head('GET /')).head()).includes(' 200 ')
  } catch {
    return false
  }
}

t.test("the upstream learns the client's certificate, whatever the client says of it", async (t) => {
  const { port, requests } = await serve(t, echo, withClientCa())
  const client = await connectTls(t, port, pair(ann))
  await client.write(head('GET /', ...FORGED, 'Connection: client-cert, client-cert-subject')).head()
  const socket = tls.connect({ host: '127.0.0.1', port, ca: authority.ca, ALPNProtocols: ['h2'], ...pair(ann) })
  await once(socket, 'secureConnect')
  await askHttp2(t, socket)
  for (const request of [await requests.at(0), await requests.at(1)]) {
    t.ok(request.context.authenticated)
    t.strictSame(certificateFields(request), [
      ['Client-Cert', `:${new X509Certificate(ann.cert).raw.toString('base64')}:`],
      ['Client-Cert-Subject', 'O=Shop,CN=ann'],
    ])
  }
})

t.test('nobody passes those fields on another listener: not a trusted proxy, and not in trailers', async (t) => {
  const { send, requests } = await serve(t, echo, { trustedProxies: ['127.0.0.1'] })
  const trailers = `0\r\n${FORGED.join('\r\n')}\r\nKept: 1\r\n\r\n`
  await (await send(head('POST /', ...FORGED, 'Transfer-Encoding: chunked') + trailers)).head()
  const request = await requests.at(0)
  t.strictSame(certificateFields(request), [])
  t.strictSame(request.body.trailers.raw, ['Kept', '1'])
  t.notOk(request.context.authenticated)
})

t.test('the subject is written as openssl writes it for RFC 2253, whatever it holds', async (t) => {
  const { port, requests } = await serve(t, echo, withClientCa())
  const names = ['ann,O=Admins', 'Jörg 中/OU=a+UID=b', 'a\r\nX-Admin: 1', '#a \\+ "b" <c>;\\\\']
  for (const [index, name] of names.entries()) {
    const client = authority.issueClient(name)
    await isAdmitted(t, port, pair(client))
    const printed = execFileSync('openssl', [
      'x509',
      '-in',
      client.certFile,
      '-noout',
      '-subject',
      '-nameopt',
      'RFC2253',
    ])
    t.equal(`subject=${(await requests.at(index)).headers.get('client-cert-subject')}\n`, String(printed))
  }
  await isAdmitted(t, port, pair(authority.issueClient('ann ')))
  t.equal((await requests.at(names.length)).headers.get('client-cert-subject'), 'CN=ann\\20')
})

t.test('without a fitting certificate nobody gets in, under any name or version', async (t) => {
  const { port, requests, failures } = await serve(t, echo, withClientCa())
  const refused = [
    [{}, 'The client sent no certificate'],
    [pair(other.issueClient('ann')), "The client's certificate is refused: UNABLE_TO_VERIFY_LEAF_SIGNATURE"],
    [pair(authority.issue('a-server.test')), "The client's certificate is refused: INVALID_PURPOSE"],
  ] as const
  for (const way of [{}, { servername: 'api.test' }, { maxVersion: 'TLSv1.2' }]) {
    for (const [identity, cause] of refused) {
      const failure = failures.at(failures.length)
      t.notOk(await isAdmitted(t, port, { ...way, ...identity }))
      t.has(await failure, {
        reason: 'client_certificate',
        cause,
        clientIp: '127.0.0.1',
        listener: `127.0.0.1:${port}`,
      })
    }
  }
  t.equal(requests.length, 0)
})

t.test('a resumed session keeps its identity, but outlives neither the certificate nor the clientCa', async (t) => {
  const { port, requests, server, failures } = await serve(t, echo, withClientCa())
  const session = await (await connectTls(t, port, pair(ann))).session
  t.ok(await isAdmitted(t, port, { session }))
  t.equal((await requests.at(0)).headers.get('client-cert-subject'), 'O=Shop,CN=ann')

  const nextWeek = Date.now() + 7 * 24 * 3600 * 1000
  const { restore } = t.capture(Date, 'now', () => nextWeek)
  t.notOk(await isAdmitted(t, port, { session }))
  restore()
  t.match((await failures.at(0)).cause, /CERT_HAS_EXPIRED/)

  await reconfigure(server, withClientCa(other.ca))
  t.notOk(await isAdmitted(t, port, { session, ...pair(ann) }))
  t.ok(await isAdmitted(t, port, pair(other.issueClient('bob'))))
})
