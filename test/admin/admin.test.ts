import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { startAdmin } from '../../src/admin/admin.js'
import { systemClock } from '../../src/time/clock.js'
import { request } from '../support/client.js'
import { startTelemetry } from '../telemetry/fixtures.js'

async function start(t, { port = 0, isReady = () => true } = {}) {
  const { metrics, serve } = await startTelemetry()
  // The status has tests of its own, on a whole gateway.
  const admin = await startAdmin({
    listen: { host: '127.0.0.1', port },
    token() {},
    reporter: {},
    metrics,
    isReady,
    clock: systemClock,
  })
  t.teardown(() => admin.close())
  return { ...admin, serve, url: `http://127.0.0.1:${admin.address.port}` }
}

t.test("/metrics gives the counts of the moment in Prometheus' format", async (t) => {
  const { url, serve } = await start(t)
  serve()
  const { status, headers, text } = await request(`${url}/metrics?from=test`)
  t.equal(status, 200)
  t.equal(headers['content-type'], 'text/plain; version=0.0.4; charset=utf-8')
  t.match(text, /^sluice_requests_total\{.*\} 1$/m)
})

t.test('/readyz follows readiness, and /healthz does not', async (t) => {
  let ready = true
  const { url } = await start(t, { isReady: () => ready })
  t.has(await request(`${url}/readyz`), { status: 200, text: 'ready\n', headers: { 'cache-control': 'no-store' } })
  ready = false
  t.has(await request(`${url}/readyz`), { status: 503, text: 'not ready\n' })
  t.has(await request(`${url}/healthz`), { status: 200, text: 'ok\n' })
  t.has(await request(`${url}/healthz`, { method: 'HEAD' }), { status: 200, text: '' })
})

t.test('another path or method is told what there is', async (t) => {
  const { url } = await start(t)
  t.match(await request(`${url}/api/hello`), { status: 404, text: '/metrics, /healthz and /readyz' })
  t.has(await request(`${url}/metrics`, { method: 'POST', body: 'x' }), {
    status: 405,
    headers: { allow: 'GET, HEAD' },
  })
})

t.test('a port in use is one line that names the address and the setting', async (t) => {
  const { port } = (await start(t)).address
  await t.rejects(start(t, { port }), { message: new RegExp(`^[^\n]*127.0.0.1:${port}.*in use.*admin.listen[^\n]*$`) })
})

t.test('a silent client does not hold up closing', async (t) => {
  const { address, url, close } = await start(t)
  const silent = connect(address).on('error', () => {})
  await once(silent, 'connect')
  await request(`${url}/healthz`)
  await t.resolves(Promise.all([close(), once(silent, 'close')]))
})
