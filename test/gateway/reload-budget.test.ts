import t from 'tap'
import { FakeClock } from '../support/fake-clock.js'
import { forwardTo, startGateway } from '../support/gateway.js'
import { unusedPort, upstream } from '../support/upstream.js'

t.test('the retries that earlier traffic earned outlive a change of the pool and the targets', async (t) => {
  const app = await upstream(t)
  const dead = `http://127.0.0.1:${await unusedPort()}`
  const retry = { budget: { ratio: 0.2, minPerSecond: 0 }, backoff: { base: '0ms' } }
  const gateway = await startGateway(t, forwardTo(app.url, { retry }), { clock: new FakeClock() })
  for (let sent = 0; sent < 20; sent++) await gateway.request('/')
  await gateway.reload(forwardTo(app.url, { retry, url: [dead, app.url], pool: { maxConnections: 7 } }))
  for (let sent = 0; sent < 2; sent++) t.equal((await gateway.request('/')).status, 200)
  t.ok(await gateway.metric('sluice_upstream_retries_total', { reason: 'connect' }))
})
