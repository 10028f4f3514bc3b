import t from 'tap'
import { createTemplate } from '../../src/index.js'
import { problems } from '../config/fixtures.js'
import { request } from '../support/client.js'
import { forwardTo, startGateway } from '../support/gateway.js'
import { upstream } from '../support/upstream.js'

async function filtering(t, ipFilter, server = {}) {
  const app = await upstream(t)
  const gateway = await startGateway(t, { ...forwardTo(app.url, { interceptors: { ipFilter } }), server })
  const claiming = (address) => gateway.request('/', { headers: { 'x-forwarded-for': address } })
  return { app, gateway, claiming }
}

t.test('only what is allowed and not denied gets in', async (t) => {
  const ranges = { allow: ['203.0.113.0/24', '2001:db8::/32'], deny: ['203.0.113.9', '2001:db8:bad::/48'] }
  const { app, gateway, claiming } = await filtering(t, ranges, { trustedProxies: '127.0.0.1' })
  const statuses = {
    '203.0.113.8': 200,
    '::ffff:203.0.113.8': 200,
    '[2001:DB8::1]:4711': 200,
    '203.0.113.9': 403,
    '::ffff:203.0.113.9': 403,
    '::ffff:cb00:7109': 403,
    '2001:db8:bad::1': 403,
    '198.51.100.1': 403,
    '203.0.113.8, 198.51.100.1': 403,
    '203.0.113.8, unknown': 403,
  }
  for (const [address, status] of Object.entries(statuses)) t.equal((await claiming(address)).status, status, address)
  t.equal(app.requests.all.length, 3)

  const refusal = await claiming('203.0.113.9')
  t.has(refusal.json, { code: 'forbidden', detail: 'The request is not allowed.' })
  t.match(await gateway.accessLine(refusal), { clientIp: '203.0.113.9', cause: /in ipFilter's deny/ })
})

t.test('deny alone lets all others in', async (t) => {
  const { claiming } = await filtering(t, { deny: '::/0' }, { trustedProxies: '127.0.0.1' })
  t.equal((await claiming('2001:db8::1')).status, 403)
  t.equal((await claiming('203.0.113.8')).status, 200)
})

t.test('a client that is no trusted proxy cannot claim an address', async (t) => {
  const allowing = await filtering(t, { allow: '203.0.113.8' })
  t.equal((await allowing.claiming('203.0.113.8')).status, 403)
  const denying = await filtering(t, { deny: '127.0.0.1' })
  t.equal((await denying.claiming('203.0.113.8')).status, 403)
})

t.test('an IPv4 client of an IPv6 socket is known by its IPv4 address', async (t) => {
  const { gateway } = await filtering(t, { allow: '127.0.0.1' }, { listen: '[::ffff:127.0.0.1]:0' })
  const from = async (localAddress) => (await request(`http://127.0.0.1:${gateway.port}`, { localAddress })).status
  t.same([await from('127.0.0.1'), await from('127.0.0.2')], [200, 403])
})

t.test('a request with no address is refused', async (t) => {
  const app = await upstream(t)
  const template = createTemplate({ url: app.url, interceptors: { ipFilter: { deny: '10.0.0.0/8' } } })
  t.teardown(() => template.close())
  await t.rejects(template.getForObject('/'), { code: 'forbidden' })
  t.equal(app.requests.all.length, 0)
})

t.test('a reload changes the ranges', async (t) => {
  const { app, gateway } = await filtering(t, { allow: '127.0.0.1' })
  t.equal((await gateway.request('/')).status, 200)
  await gateway.reload(forwardTo(app.url, { interceptors: { ipFilter: { allow: '10.0.0.1' } } }))
  t.equal((await gateway.request('/')).status, 403)
})

t.test('a filter that says nothing is a config error', async (t) => {
  const of = (ipFilter) => problems({ route: { interceptors: { ipFilter } } }).join()
  t.match(of({}), 'needs allow or deny')
  t.match(of({ allow: [] }), 'is empty')
  t.match(of({ allow: null }), 'is empty')
  t.match(of({ deny: 'localhost' }), 'is not an IP address')
})
