import tls from 'node:tls'
import t from 'tap'
import { certificateAuthority } from '../support/certificates.js'
import { connectTls, listening, pair } from './listeners.js'
import { echo, head, reconfigure, serve } from './serve.js'

const HOUR = 3600_000
const [authority, other] = [certificateAuthority(t), certificateAuthority(t)]
const [shop, api] = [authority.issue('*.shop.test'), authority.issue('api.test')].map(pair)
const ann = pair(authority.issueClient('ann'))
const listener = (tls = {}, more = {}) => listening({ tls: { certificates: [shop, api], ...tls }, ...more })
const secure = (tls = {}) => ({ listen: listener(tls) })

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  /** Sends one request. */
  async function visit(t, port, options = {}) {
    const client = await connectTls(t, port, { maxVersion, ...options })
    const isResumed = client.tls.isSessionReused()
    const text = await client.write(head('GET /', 'Connection: close')).ended()
    return { isResumed, status: Number(text.slice(9, 12)), session: client.session }
  }
  const begin = async (t, port, options = {}) => (await visit(t, port, options)).session
  const resumes = async (t, port, session, options = {}) => (await visit(t, port, { session, ...options })).isResumed

  t.test(`${maxVersion}: a session outlives a reload, unless that changes its certificate or the policy`, async (t) => {
    const { port, server } = await serve(t, echo, secure())
    const servername = 'api.test'
    const session = await begin(t, port, { servername })
    const resumesWith = async (tls) => {
      await reconfigure(server, secure(tls))
      return resumes(t, port, session, { servername, ...ann })
    }
    t.equal(await resumesWith({}), true)
    t.equal(await resumesWith({ certificates: [pair(authority.issue()), api] }), true, 'another is replaced')
    t.equal(await resumesWith({ certificates: [shop, pair(authority.issue(servername))] }), false, 'its own is renewed')
    t.equal(await resumesWith({ ciphers: ['HIGH'] }), false)
    t.equal(await resumesWith({ clientCa: authority.ca, sessionTickets: true }), false)
    t.equal(await resumesWith({ sessionTickets: false }), false)
  })

  t.test(`${maxVersion}: a session is good for one certificate, on one listener of one gateway`, async (t) => {
    const { port, server } = await serve(t, echo, { listen: [...listener(), ...listener()] })
    const session = await begin(t, port)
    t.equal(await resumes(t, port, session), true)
    t.equal(await resumes(t, port, session, { servername: 'api.test' }), false)
    t.equal(await resumes(t, server.addresses[1].port, session), false)
    t.equal(await resumes(t, (await serve(t, echo, secure())).port, session), false)
  })

  t.test(`${maxVersion}: a resumed connection is judged by the name that it asks for itself`, async (t) => {
    const gatewayApi = { port: 443, hostnames: ['shop.test', 'eu.shop.test'] }
    const { port } = await serve(t, echo, { listen: listener({}, { gatewayApi }) })
    const first = await visit(t, port, { servername: 'shop.test' })
    t.equal(first.status, 200)
    t.has(await visit(t, port, { servername: 'eu.shop.test', session: await first.session }), {
      isResumed: true,
      status: 421,
    })
  })

  t.test(`${maxVersion}: the keys change every six hours`, async (t) => {
    const { port, clock } = await serve(t, echo, secure())
    for (const round of ['first', 'second']) {
      const session = await begin(t, port)
      clock.advance(6 * HOUR - 1)
      t.equal(await resumes(t, port, session), true, round)
      clock.advance(1)
      t.has(await visit(t, port, { session }), { isResumed: false, status: 200 }, round)
    }
  })

  t.test(`${maxVersion}: nothing resumes with sessionTickets off, as it is by default with clientCa`, async (t) => {
    for (const tls of [{ sessionTickets: false }, { clientCa: authority.ca }]) {
      const { port } = await serve(t, echo, secure(tls))
      const session = await begin(t, port, ann)
      t.has(await visit(t, port, { session, ...ann }), { isResumed: false, status: 200 })
    }
  })

  t.test(`${maxVersion}: a client whose certificate is refused gets no ticket`, async (t) => {
    const { port } = await serve(t, echo, secure({ clientCa: authority.ca, sessionTickets: true }))
    const stranger = pair(other.issueClient('ann'))
    const socket = tls.connect({ host: '127.0.0.1', port, ca: authority.ca, maxVersion, ...stranger })
    socket.on('session', () => t.fail('a ticket has come')).on('error', () => {})
    await new Promise((resolve) => socket.resume().on('close', resolve))
    t.ok(await begin(t, port, ann), 'an accepted client gets one')
  })
}
