import t from 'tap'
import { FakeClock } from '../support/fake-clock.js'
import { forwardTo, startGateway } from '../support/gateway.js'
import { streamingUpstream, upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'

t.test("an upstream's routes share one breaker, which counts a request once and outlives a reload", async (t) => {
  const app = await upstream(t, (_, response) => response.writeHead(503).end())
  const config = (settings = {}) => ({
    upstreams: {
      app: { url: app.url, retry: { statuses: 503 }, breaker: { minRequests: 2, openFor: '1h' }, ...settings },
    },
    routes: [
      { name: 'a', match: { path: '/a' }, upstream: 'app' },
      { name: 'b', match: { path: '/b' }, upstream: 'app', timeouts: { read: '5m' } },
    ],
  })
  const gateway = await startGateway(t, config())
  for (const path of ['/a', '/b']) await gateway.request(path)
  const refused = await gateway.request('/a')
  t.match(refused, { status: 503, headers: { 'retry-after': /^3\d{3}$/ } })
  t.has(await gateway.accessLine(refused), { code: 'circuit_open', upstream: 'app' })
  t.equal(app.requests.length, 6)
  t.equal(await gateway.metric('sluice_circuit_open', { upstream: 'app' }), 1)

  await gateway.reload(config({ errors: [{ when: { code: 'circuit_open' }, status: 200, body: 'fallback' }] }))
  t.equal((await gateway.request('/b')).text, 'fallback')

  await gateway.reload(config({ breaker: { minRequests: 3 } }))
  t.equal(await gateway.metric('sluice_circuit_open', { upstream: 'app' }), 0)
  await gateway.request('/a')
  t.match(app.requests.all[6], { connection: 0 }, 'other limits make a fresh breaker on the same pool')
})

t.test('timeouts.total counts when the upstream is slow, but not in the queue or during a slow upload', async (t) => {
  const clock = new FakeClock()
  let arrived = 0
  const app = await streamingUpstream(t, () => arrived++)
  const settings = { pool: { maxConnections: 1 }, timeouts: { acquire: '1m' }, breaker: { minRequests: 1 } }
  const config = forwardTo(app.url, settings, { timeouts: { total: '1s' } })
  config.routes.push({ name: 'patient', match: { path: '/patient' }, upstream: 'app' })
  const gateway = await startGateway(t, config, { clock })
  async function opensOnTimeout(text, isWaiting) {
    const client = (await gateway.connect()).write(text)
    await until('it waits', isWaiting)
    clock.advance(1000)
    await client.expect('total_timeout')
    return (await gateway.metric('sluice_circuit_open')) === 1
  }

  const holder = (await gateway.connect()).write('GET /patient HTTP/1.1\r\nHost: a\r\n\r\n')
  await until('the pool is full', () => arrived === 1)
  t.notOk(await opensOnTimeout('GET / HTTP/1.1\r\nHost: a\r\n\r\n', () => gateway.metric('sluice_pool_pending')))
  holder.reset()
  const post = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n'
  t.notOk(await opensOnTimeout(`${post}ha`, () => arrived === 2))
  t.ok(await opensOnTimeout(`${post}full`, () => arrived === 3))
})
