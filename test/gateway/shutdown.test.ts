import t from 'tap'
import { FakeClock } from '../support/fake-clock.js'
import { forwardTo, startGateway } from '../support/gateway.js'
import { upstream } from '../support/upstream.js'

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'

t.test('during the delay it is not ready but serves, and tells clients to move', async (t) => {
  const clock = new FakeClock()
  const app = await upstream(t, ({ url }, response) => url === '/' && response.end('ok'))
  const running = await startGateway(t, forwardTo(app.url), { clock })
  await running.reload({ ...forwardTo(app.url), server: { shutdown: { delay: '5s', grace: '10s' } } })
  const kept = (await running.connect()).write(GET)
  t.match(await kept.expect('\r\n\r\nok'), /Connection: keep-alive/)
  const silent = await running.connect()
  const hanging = running.request('/hang')
  await app.requests.at(1)

  const closed = running.gateway.close()
  t.equal((await running.admin('/readyz')).status, 503)
  clock.advance(4999)
  for (const client of [kept, await running.connect()]) {
    t.match(await client.write(GET).ended(), /^HTTP\/1.1 200.*Connection: close.*ok$/s)
  }
  t.notOk(silent.hasEnded)

  clock.advance(1)
  t.equal(await silent.ended(), '')
  await t.rejects(running.request('/'), { code: 'ECONNREFUSED' })
  clock.advance(9999)
  t.equal(await running.metric('sluice_requests_in_flight'), 1, 'the grace counts from the end of the delay')
  clock.advance(1)
  t.equal((await hanging).json.code, 'shutting_down')
  await closed
  t.equal(clock.pending, 0)
})
