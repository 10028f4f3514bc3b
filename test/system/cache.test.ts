import { randomBytes } from 'node:crypto'
import t from 'tap'
import { createTemplate } from '../../src/index.js'
import { FakeClock } from '../support/fake-clock.js'
import { forwardTo, resolveForTest, startGateway } from '../support/gateway.js'
import { needs } from '../support/needs.js'
import { HTTPBIN, startHttpbin } from '../support/real-servers.js'
import { upstream } from '../support/upstream.js'

async function counting(t, control = 'max-age=600') {
  const app = await upstream(t, (_, response) =>
    response.setHeader('cache-control', control).end(`${app.requests.length}`),
  )
  return app
}

t.test('a hit has the same bytes, and shows in the log and the metrics', async (t) => {
  const bytes = randomBytes(700_000)
  const app = await upstream(t, (_, response) => response.setHeader('cache-control', 'max-age=600').end(bytes))
  const gateway = await startGateway(t, forwardTo(app.url, { cache: {} }))
  const replies = await Promise.all([1, 2, 3].map(() => gateway.request('/')))
  const hit = await gateway.request('/')
  for (const reply of [...replies, hit]) t.ok(reply.bytes.equals(bytes))
  t.equal(app.requests.length, 1)
  t.match(hit.headers, { 'cache-status': /^sluice; hit; ttl=\d+$/, age: /^\d+$/, 'content-length': '700000' })
  t.equal((await gateway.request('/', { method: 'HEAD' })).headers['content-length'], '700000')
  t.has(await gateway.accessLine(hit), { cache: 'hit', upstream: 'app', attempts: 0 })
  t.equal(await gateway.metric('sluice_cache_requests_total', { upstream: 'app' }), 5)
  t.equal(await gateway.metric('sluice_cache_requests_total', { result: 'miss' }), 1)
  t.equal(await gateway.metric('sluice_cache_entries'), 1)
  t.equal(await gateway.metric('sluice_cache_evictions_total'), 0)
  t.ok((await gateway.metric('sluice_cache_size_bytes')) > 700_000)
})

t.test('routes share the store, but not what their own fields or the host bring', async (t) => {
  const app = await counting(t)
  const route = (name, more) => ({ match: { prefix: `/${name}` }, upstream: 'app', rewrite: { prefix: '/' }, ...more })
  const gateway = await startGateway(t, {
    upstreams: { app: { url: app.url } },
    routes: [
      route('a', { cache: {} }),
      route('b', { cache: { maxEntrySize: '1KiB' }, timeouts: { read: '5s' } }),
      route('eu', { cache: {}, headers: { request: { set: { 'x-region': 'eu' } } } }),
      route('plain'),
    ],
  })
  const text = async (path, options) => (await gateway.request(`${path}/x`, options)).text
  t.same([await text('/a'), await text('/b'), await text('/eu'), await text('/plain')], ['1', '1', '2', '3'])
  t.equal(await text('/a', { headers: { host: 'other.test' } }), '4')
  await text('/plain', { method: 'POST' })
  t.same([await text('/a'), await text('/eu')], ['6', '7'], 'a route with no cache still invalidates')
})

t.test('cache: off takes a route past the cache', async (t) => {
  const app = await counting(t)
  const gateway = await startGateway(t, { defaults: { cache: {} }, ...forwardTo(app.url, {}, { cache: 'off' }) })
  await gateway.request('/')
  const reply = await gateway.request('/')
  t.strictSame([reply.text, reply.headers['cache-status']], ['2', undefined])
})

t.test('an aggregate route caches each part', async (t) => {
  const app = await counting(t)
  const part = { upstream: 'app', path: '/part' }
  const gateway = await startGateway(t, {
    upstreams: { app: { url: app.url } },
    routes: [{ aggregate: { a: part, b: part }, cache: {} }],
  })
  for (const _ of [1, 2]) t.same((await gateway.request('/')).json, { a: 1, b: 1 })
})

t.test("the library's calls use the cache, and invalidate it", async (t) => {
  const client = createTemplate({ url: (await counting(t)).url, cache: { maxSize: '1MiB' } })
  t.teardown(() => client.close())
  const get = (options = {}) => client.getForObject('/x', {}, { as: 'text', ...options })
  t.same([...(await Promise.all([get(), get()])), await get({ timeouts: { total: '20s' } })], ['1', '1', '1'])
  await client.delete('/x')
  t.equal(await get(), '3')
})

t.test('errors rules and response headers apply to hits, once', async (t) => {
  const app = await upstream(t, (_, response) => response.writeHead(404, { 'cache-control': 'max-age=600' }).end())
  const settings = { errors: { when: { status: 404 }, status: 410 }, headers: { response: { add: { 'x-n': '1' } } } }
  const gateway = await startGateway(t, forwardTo(app.url, { cache: {}, ...settings }))
  for (const _ of [1, 2, 3]) t.has(await gateway.request('/'), { status: 410, headers: { 'x-n': '1' } })
  t.equal(app.requests.length, 1)
})

t.test('the store outlives a reload, unless who answers or who asks has changed', async (t) => {
  const app = await counting(t)
  const gateway = await startGateway(t, forwardTo(app.url, { cache: {} }))
  const after = async (settings, url = app.url) => {
    await gateway.reload(forwardTo(url, { cache: {}, ...settings }))
    return (await gateway.request('/')).text
  }
  t.equal(await after({}), '1')
  t.equal(await after({ cache: { defaultTtl: '5s' }, pool: { ttl: '1m' }, timeouts: { read: '9s' } }), '1')
  t.equal(await after({}, `${app.url}/v2`), '2')
  t.equal(await after({ auth: { bearer: 'new' } }, `${app.url}/v2`), '3')
  t.equal(await gateway.metric('sluice_cache_requests_total', { result: 'miss' }), 3)
  await after({ cache: 'off' })
  t.equal(await gateway.metric('sluice_cache_entries'), undefined)
})

t.test('a refresh that hangs does not hold up a shutdown', async (t) => {
  const clock = new FakeClock()
  const app = await upstream(t, (_, response) => {
    if (app.requests.length === 1) response.setHeader('cache-control', 'max-age=60, stale-while-revalidate=600').end()
  })
  const gateway = await startGateway(t, forwardTo(app.url, { cache: {} }), { clock })
  await gateway.request('/')
  clock.jump(61_000)
  await gateway.request('/')
  await app.requests.at(1)
  await t.resolves(gateway.gateway.close())
})

t.test('a route that calls no upstream cannot have a cache', async (t) => {
  t.throws(() => resolveForTest({ routes: [{ respond: { status: 200 }, cache: {} }] }), /has no effect with respond/)
})

t.test('httpbin: a timed response is a hit, and a tagged one is revalidated', needs('gunicorn', HTTPBIN), async (t) => {
  const gateway = await startGateway(t, forwardTo(await startHttpbin(t), { cache: { defaultTtl: '1h' } }))
  const twice = async (path, headers) => [await gateway.request(path), await gateway.request(path, { headers })]
  const [miss, hit] = await twice('/cache/600')
  t.match(hit.headers['cache-status'], /hit/)
  t.equal(hit.text, miss.text)
  const [tagged, confirmed] = await twice('/etag/abc', { 'cache-control': 'no-cache' })
  t.equal(confirmed.headers['cache-status'], 'sluice; fwd=request; fwd-status=304')
  t.equal(confirmed.text, tagged.text)
})
