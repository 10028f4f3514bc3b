import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { startAdmin } from '../../src/admin/admin.js'
import { inBackground } from '../../src/time/background.js'
import { spawnGateway } from '../support/cli.js'
import { request } from '../support/client.js'
import { FakeClock } from '../support/fake-clock.js'
import { startGateway } from '../support/gateway.js'
import { sumOf } from '../support/gateway-client.js'
import { upstream } from '../support/upstream.js'
import { stall, until } from '../support/wait.js'

const GET = 'GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n'
const LINE = `${'x'.repeat(9999)}\n`

/** An admin listener whose scrapes are the given text. Each notes how many parts have been taken from it. */
async function start(t, text) {
  const clock = new FakeClock()
  const scrapes = []
  function* counted(scrape) {
    for (const part of text(scrapes.indexOf(scrape))) {
      scrape.parts++
      yield part
    }
  }
  const metrics = { render: async () => counted(scrapes[scrapes.push({ parts: 0 }) - 1]) }
  const admin = await startAdmin({ listen: { host: '127.0.0.1', port: 0 }, token() {}, reporter: {}, metrics, clock })
  t.teardown(() => admin.close())
  const url = `http://127.0.0.1:${admin.address.port}`
  /** A scraper that reads nothing. */
  function ask(requests = GET) {
    const socket = connect(admin.address).on('error', () => {})
    t.teardown(() => socket.destroy())
    socket.write(requests)
    return socket
  }
  const partsTaken = () => scrapes.reduce((sum, { parts }) => sum + parts, 0)
  /** A scrape that could go on would take parts between these. */
  const atRest = () =>
    until('no more parts are taken', async () => {
      const before = partsTaken()
      for (let count = 0; count < 5; count++) {
        await request(`${url}/healthz`)
        await inBackground([].values())
      }
      return before > 0 && partsTaken() === before
    })
  return { url, clock, scrapes, ask, atRest }
}

function* endless() {
  for (;;) yield LINE
}

t.test('a request is answered between the slices of a scrape', async (t) => {
  let isAnswered = false
  const { url, scrapes } = await start(t, function* () {
    while (!isAnswered) {
      stall(1)
      yield ''
    }
    yield 'end\n'
  })
  const scrape = request(`${url}/metrics`)
  await until('the scrape has begun', () => scrapes[0]?.parts)
  isAnswered = (await request(`${url}/healthz`)).status === 200
  t.has(await scrape, { text: 'end\n', headers: { 'content-length': '4' } })
})

t.test('the text is made only as fast as it is read, and not for a scraper that has left', async (t) => {
  const { scrapes, ask, atRest, clock } = await start(t, endless)
  const socket = ask()
  await atRest()
  const { parts } = scrapes[0]
  socket.resume()
  await until('it goes on', () => scrapes[0].parts > parts)
  socket.destroy()
  await atRest()
  t.equal(clock.pending, 0)
})

t.test('a ninth scrape waits until a scraper leaves, or has read nothing for 30 s', async (t) => {
  const { url, scrapes, ask, atRest, clock } = await start(t, (index) => (index < 9 ? endless() : ['short\n']))
  const stalled = Array.from({ length: 8 }, () => ask())
  await until('all have begun', () => scrapes.length === 8)
  await once(ask().end().resume(), 'close')
  ask()
  await atRest()
  t.equal(scrapes.length, 8)
  stalled[0].destroy()
  await until('the ninth has begun', () => scrapes.length === 9)
  const last = request(`${url}/metrics`)
  await atRest()
  t.equal(scrapes.length, 9, 'nothing is collected for one that left while it waited')
  clock.advance(30_000)
  t.equal((await last).text, 'short\n')
})

t.test('pipelined scrapes give up their places with their connection', async (t) => {
  const { scrapes, ask, atRest, clock } = await start(t, endless)
  const socket = ask(GET.repeat(3))
  await until('all have begun', () => scrapes.length === 3)
  await atRest()
  socket.destroy()
  await until('all have ended', () => clock.pending === 0)
  for (let count = 0; count < 8; count++) ask()
  await t.resolves(until('eight more have begun', () => scrapes.length === 11))
})

t.test('HEAD has no body, and a failure does not pass for a whole answer', async (t) => {
  const { url } = await start(t, function* (index) {
    yield* Array(20).fill(LINE)
    if (index > 0) throw new Error('broken')
  })
  t.has(await request(`${url}/metrics`, { method: 'HEAD' }), { status: 200, text: '' })
  await t.rejects(fetch(`${url}/metrics`).then((response) => response.text()))
})

const NAMES = Array.from({ length: 200 }, (_, index) => `s${index}`)
const configOf = (url, names, workers = 1) => ({
  server: { workers },
  upstreams: Object.fromEntries(names.map((name) => [name, { url }])),
  routes: names.map((name) => ({ name, match: { prefix: `/${name}` }, upstream: name })),
})
const upstreamsIn = (text, metric) => text.match(new RegExp(`(?<=^${metric}\\{upstream=")\\w+`, 'gm'))

t.test('scrapes during reloads each show the upstreams of one config', async (t) => {
  const { url } = await upstream(t)
  const gateway = await startGateway(t, configOf(url, NAMES))
  for (const names of [NAMES.slice(100), NAMES]) {
    const scrapes = Promise.all([gateway.admin('/metrics'), gateway.admin('/metrics')])
    await gateway.reload(configOf(url, names))
    for (const { text } of await scrapes) {
      const shown = upstreamsIn(text, 'sluice_upstream_response_seconds_count')
      t.strictSame(shown, NAMES.slice(shown.length === 100 ? 100 : 0))
      t.strictSame(upstreamsIn(text, 'sluice_circuit_open'), shown)
    }
  }
})

t.test('the metrics and the status of many upstreams arrive whole from workers', async (t) => {
  const { url } = await upstream(t)
  const gateway = await spawnGateway(t, configOf(url, NAMES, 2))
  for (const name of ['s0', 's199', 's199']) await gateway.accessLine(await gateway.request(`/${name}`))
  const { text } = await until('the workers have reported', async () => {
    const reply = await gateway.admin('/metrics')
    return sumOf(reply.text, 'sluice_requests_total', {}) === 3 && reply
  })
  t.strictSame(upstreamsIn(text, 'sluice_circuit_open'), NAMES)
  t.equal(sumOf(text, 'sluice_upstream_response_seconds_count', { upstream: 's199' }), 2)
  const status = await gateway.admin('/status')
  t.equal(status.headers['content-type'], 'application/json; charset=utf-8')
  t.match(
    JSON.parse(status.text).upstreams,
    NAMES.map((name) => ({ name, targets: [{ state: 'healthy' }] })),
  )
})
