import { hashSync } from 'bcryptjs'
import { SignJWT } from 'jose'
import t from 'tap'
import { createRequest, createResponse } from '../../../src/http/messages.js'
import { createTemplate } from '../../../src/index.js'
import { createRateLimit } from '../../../src/interceptors/rate-limit/rate-limit.js'
import { FakeClock } from '../../support/fake-clock.js'
import { forwardTo, startGateway } from '../../support/gateway.js'
import { upstream } from '../../support/upstream.js'
import { basicField } from '../authentication/fixtures.js'
import { from, limited, statuses } from './fixtures.js'

const once = { limit: 1, per: '1h' }

t.test('the limit holds for its window, and Retry-After says how long that is', async (t) => {
  const clock = new FakeClock()
  const gateway = await startGateway(t, limited({ limit: 2, per: '10s' }), { clock })
  t.same(await statuses(gateway, {}, {}), [200, 200])
  clock.advance(2500)
  const refused = await gateway.request('/')
  t.match(refused, { status: 429, headers: { 'retry-after': /^8$/ } })
  t.equal(refused.json.code, 'rate_limited')
  t.equal((await gateway.accessLine(refused)).cause, 'over the limit of routes.all.rateLimit.0')
  t.equal(await gateway.metric('sluice_errors_total', { code: 'rate_limited' }), 1)
  clock.advance(7499)
  t.equal((await gateway.request('/')).headers['retry-after'], '1')
  clock.advance(1)
  t.same(await statuses(gateway, {}, {}, {}), [200, 200, 429], 'refusals did not lengthen it')
})

t.test('of many requests at once, exactly the limit reach the upstream', async (t) => {
  const app = await upstream(t)
  const gateway = await startGateway(t, forwardTo(app.url, { interceptors: { rateLimit: { limit: 7, per: '1h' } } }))
  const replies = await Promise.all(Array.from({ length: 30 }, () => gateway.request('/')))
  t.equal(replies.filter(({ status }) => status === 429).length, 23)
  t.equal(app.requests.length, 7)
})

t.test('an IPv4 client is counted by its address, an IPv6 client by its /64', async (t) => {
  const gateway = await startGateway(t, limited(once))
  const expected = {
    '10.0.0.1': 200,
    '10.0.0.2': 200,
    '::ffff:10.0.0.1': 429,
    '2001:db8::1': 200,
    '2001:0DB8:0:0:ffff:1:2:3': 429,
    '2001:db8:0:1::': 200,
    '2001:db8::1:0:0:0:9': 429,
    '64:ff9b::10.0.0.3': 200,
    '64:ff9b::10.0.0.4': 200,
    '64:ff9b::a00:4': 429,
  }
  t.same(await statuses(gateway, ...Object.keys(expected).map(from)), Object.values(expected))
})

t.test('a client that is no trusted proxy cannot choose its address', async (t) => {
  const gateway = await startGateway(t, limited(once, { server: {} }))
  t.same(await statuses(gateway, from('10.0.0.1'), from('10.0.0.2')), [200, 429])
})

t.test('a header is the key; missing, empty or repeated, the address is', async (t) => {
  const gateway = await startGateway(t, limited({ ...once, key: 'header.X-User' }))
  const user = (value: string | string[]) => ({ 'x-user': value })
  t.same(await statuses(gateway, user('a'), user('b'), { ...user('a'), ...from('10.0.0.1') }), [200, 200, 429])
  t.same(await statuses(gateway, user('127.0.0.1'), user('ip:127.0.0.1')), [200, 200], 'no value passes for an address')
  t.same(await statuses(gateway, {}, {}, user(''), user(['c', 'd']), from('10.0.0.1')), [200, 429, 429, 429, 200])
  const long = 'x'.repeat(30_000)
  t.same(await statuses(gateway, user(`${long}1`), user(`${long}2`), user(`${long}1`)), [200, 200, 429])
})

t.test('the spellings of a host are one key', async (t) => {
  const gateway = await startGateway(t, limited({ ...once, key: 'header.host' }))
  const hosts = ['a.test', 'A.test.:81', 'b.test'].map((host) => ({ host }))
  t.same(await statuses(gateway, ...hosts), [200, 429, 200])
})

t.test('a claim is the key, whatever the token', async (t) => {
  const secret = 'a secret that is long enough for HS256'
  const gateway = await startGateway(t, limited({ ...once, key: 'jwt.sub' }, {}, [{ jwt: { secret } }]))
  const claims = [{ sub: 'a' }, { sub: 'b' }, { sub: 'a', jti: '2' }, { jti: '3' }, { jti: '4' }]
  const tokens = claims.map((payload) =>
    new SignJWT(payload).setProtectedHeader({ alg: 'HS256' }).setExpirationTime('1h').sign(Buffer.from(secret)),
  )
  const requests = (await Promise.all(tokens)).map((token) => ({ authorization: `Bearer ${token}` }))
  t.same(await statuses(gateway, ...requests), [200, 200, 429, 200, 429])
})

t.test("an upstream's limit is shared by its routes, unless the key is the route", async (t) => {
  const app = await upstream(t)
  for (const [key, expected] of Object.entries({ ip: [200, 429, 200], route: [200, 200, 429] })) {
    const gateway = await startGateway(t, {
      server: { trustedProxies: '127.0.0.1' },
      upstreams: { app: { url: app.url, interceptors: { rateLimit: { ...once, key } } } },
      routes: ['a', 'b'].map((name) => ({ name, match: { headers: { to: name } }, upstream: 'app' })),
    })
    t.same(await statuses(gateway, { to: 'a' }, { to: 'b' }, { to: 'a', ...from('10.0.0.1') }), expected, key)
  }
})

t.test('counts survive a reload, also one that changes the limit', async (t) => {
  const gateway = await startGateway(t, limited(once))
  t.same(await statuses(gateway, {}, {}, {}), [200, 429, 429])
  await gateway.reload(limited(once, {}, ['compress']))
  t.same(await statuses(gateway, {}), [429])
  await gateway.reload(limited({ ...once, limit: 3 }))
  t.same(await statuses(gateway, {}, {}, {}), [200, 200, 429])
  await gateway.reload(limited({ ...once, per: '2h' }))
  t.same(await statuses(gateway, {}, {}), [200, 429], 'another window starts afresh')
})

t.test('each user, and each value of a parameter, has a count of its own', async (t) => {
  const basicAuth = { users: { ann: hashSync('a', 4), bob: hashSync('a', 4) } }
  const gateway = await startGateway(t, limited({ ...once, key: 'auth.user' }, {}, [{ basicAuth }]))
  const [ann, bob] = ['ann:a', 'bob:a'].map((credentials) => ({ authorization: basicField(credentials) }))
  t.same(await statuses(gateway, ann, bob, ann), [200, 200, 429])
  await gateway.reload(limited({ ...once, key: 'query.k' }))
  const seen = []
  for (const query of ['k=a', 'k=b', '%6B=%61', '', 'k=c&k=d']) seen.push((await gateway.request(`/?${query}`)).status)
  t.same(seen, [200, 200, 429, 200, 429])
})

t.test("when the gateway's own counter fails, as a primary process may, nobody gets in", async (t) => {
  const tools = { id: 'a', rateCounter: { take: () => Promise.reject(new Error('gone')) } }
  const interceptor = createRateLimit({ limit: 5, per: 1000, key: 'ip', onStoreError: 'local' }, tools)
  const answer = interceptor(createRequest('GET', '/'), async () => createResponse(200))
  await t.rejects(answer, { code: 'store_error', status: 503, message: /cannot be counted/ })
})

t.test("a library's template limits its own calls", async (t) => {
  const template = createTemplate({ url: (await upstream(t)).url, interceptors: { rateLimit: once } })
  t.teardown(() => template.close())
  t.equal((await template.getForEntity('/')).status, 200)
  await t.rejects(template.getForEntity('/'), { code: 'rate_limited' })
})
