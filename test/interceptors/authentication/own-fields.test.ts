import t from 'tap'
import { startGateway } from '../../support/gateway.js'
import { Journal } from '../../support/journal.js'
import { streamingUpstream, upstream } from '../../support/upstream.js'
import { asCgiReads, secret, sign } from './fixtures.js'

const WAYS = {
  copyHeaders: { interceptors: { forwardAuth: { upstream: 'auth', copyHeaders: ['x-user', 'x-role'] } } },
  'a claim': {
    interceptors: { jwt: { secret } },
    headers: { request: { set: { 'x-user': '{jwt.sub}', 'x-role': '{jwt.role}' } } },
  },
  'a constant': { headers: { request: { set: { 'x-user': 'ann' }, remove: 'x-role' } } },
}

const FORGERIES = [
  'x-user: root\r\nx-role: admin',
  'X-USER: root\r\nx-User: root\r\nX-Role: admin\r\nx-role: admin',
  'X_User: root\r\nx_role: admin\r\nx.user: root\r\nx.role: admin',
  'Connection: keep-alive, X-User, x-role',
  'Connection: x-user\r\nx-user: root',
]

const head = `POST / HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${await sign({ sub: 'ann' })}\r\n`
const lastChunk = '0\r\nX-User: root\r\nx_role: admin\r\nx-sum: 1\r\n\r\n'

for (const [way, route] of Object.entries(WAYS)) {
  async function start(t, url: string) {
    const auth = await upstream(t, (_, response) => response.setHeader('x-user', 'ann').end())
    return startGateway(t, {
      upstreams: { app: { url }, auth: { url: auth.url } },
      routes: { upstream: 'app', ...route },
    })
  }

  t.test(`a client can neither forge nor strip what is set from ${way}`, async (t) => {
    const app = await upstream(t)
    const gateway = await start(t, app.url)
    for (const [at, forgery] of FORGERIES.entries()) {
      const client = await gateway.connect()
      client.write(`${head}${forgery}\r\nx_other: 1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n${lastChunk}`)
      const seen = await app.requests.at(at)
      t.same(asCgiReads(seen, 'x-user'), ['ann'], forgery)
      t.same(asCgiReads(seen, 'x-role'), way === 'a claim' ? [''] : [])
      t.same([seen.headers.x_other, { ...seen.trailers }], ['1', { 'x-sum': '1' }])
    }
  })

  t.test(`nor by trailers that come long after the head, with ${way}`, async (t) => {
    const heads = new Journal('head')
    const app = await streamingUpstream(t, (request, response) => {
      heads.add(request)
      request.resume().on('end', () => response.end(JSON.stringify(request.rawTrailers)))
    })
    const client = await (await start(t, app.url)).connect()
    client.write(`${head}Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n`)
    await heads.at(0)
    await client.write(lastChunk).head()
    t.equal(await client.expect(']'), '["x-sum","1"]')
  })
}

t.test('nor can it forge such a field for a mirror, or its own address for anybody', async (t) => {
  const [app, shadow] = [await upstream(t), await upstream(t)]
  const { interceptors, headers } = WAYS['a claim']
  const gateway = await startGateway(t, {
    upstreams: { app: { url: app.url }, shadow: { url: shadow.url } },
    routes: { upstream: 'app', interceptors: [interceptors, { mirror: { upstream: 'shadow' } }], headers },
  })
  const client = await gateway.connect()
  const forged = 'x-user: root\r\nX.Forwarded.For: 10.0.0.1'
  client.write(`${head}${forged}\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n${lastChunk}`)
  const copy = await shadow.requests.at(0)
  t.same([asCgiReads(copy, 'x-user'), copy.trailers['x-user']], [[], undefined])
  t.same(asCgiReads(await app.requests.at(0), 'x-forwarded-for'), ['127.0.0.1'])
})
