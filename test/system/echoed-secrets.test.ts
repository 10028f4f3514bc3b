import t from 'tap'
import { forwardTo, startGateway } from '../support/gateway.js'
import { upstream } from '../support/upstream.js'

const query = { set: { key: 'secret' }, add: { tag: 'a {{secret}' }, default: { lang: 'secret' } }

t.test('a TRACE, which is echoed, carries none of the values that the config adds', async (t) => {
  const app = await upstream(t)
  const headers = { request: { set: { 'x-key': 'secret' } }, response: { set: { 'x-shaped': 'yes' } } }
  const gateway = await startGateway(t, forwardTo(app.url, { auth: { bearer: 'secret' }, headers, query }))
  const forged = { authorization: 'forged', 'x-key': 'forged' }
  const reply = await gateway.request('/a?key=forged&page=2', { method: 'TRACE', headers: forged })
  const { url, rawHeaders } = await app.requests.at(0)
  t.same([url, reply.headers['x-shaped']], ['/a?page=2', 'yes'])
  t.notMatch(rawHeaders.join(), /secret|forged/)
})

t.test("a redirect that repeats the query loses the config's parameters, unless it leads elsewhere", async (t) => {
  const app = await upstream(t, ({ url, headers }, response) =>
    response.writeHead(301, { location: `${headers['x-to']}${url.slice(url.indexOf('?'))}#top` }).end(),
  )
  const gateway = await startGateway(t, forwardTo(app.url, { query }))
  const locationOf = async (path, to) => (await gateway.request(path, { headers: { 'x-to': to } })).headers.location
  t.equal(await locationOf('/a', '/a/'), '/a/#top')
  t.equal(await locationOf('/a?tag=b&lang=de&x=%zz', 'a/'), 'a/?tag=b&lang=de&x=%zz#top')
  t.equal(await locationOf('/a?page=2', `${app.url}/a/`), `${gateway.url}/a/?page=2#top`)
  t.match(await locationOf('/a', 'https://other.test/'), 'https://other.test/?key=secret&')
})
