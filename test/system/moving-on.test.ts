import t from 'tap'
import { startGateway } from '../support/gateway.js'
import { unusedPort, upstream } from '../support/upstream.js'

t.test('a request that a dead target never saw moves on, even with no retry budget', async (t) => {
  const live = await upstream(t)
  const url = [`http://127.0.0.1:${await unusedPort()}`, live.url]
  const { request } = await startGateway(t, {
    upstreams: { app: { url, ejection: 'off', retry: { budget: { ratio: 0, minPerSecond: 0 } } } },
    routes: [{ upstream: 'app' }],
  })
  const responses = await Promise.all(Array.from({ length: 20 }, () => request('/', { method: 'POST', body: 'pay' })))
  t.same(new Set(responses.map(({ status }) => status)), new Set([200]))
  t.equal(live.requests.length, 20)
})
