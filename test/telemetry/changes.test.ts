import fc from 'fast-check'
import t from 'tap'
import { retriesMetric } from '../../src/interceptors/retry/retry.js'
import { LastReport } from '../../src/telemetry/last-report.js'
import { GatewayMetrics } from '../../src/telemetry/metrics.js'
import { applyChanges, pack, unpack } from '../../src/telemetry/packed.js'
import { UpstreamMeter } from '../../src/telemetry/upstream-meter.js'
import { atOnce } from '../../src/time/steps.js'

const NAMES = ['a', 'b', 'c']

function fakeUpstream(name) {
  const state = { idle: 0, isHealthy: true, entries: 0 }
  return {
    name,
    state,
    meter: new UpstreamMeter(),
    poolGauges: () => ({ idle: state.idle, leased: 0, connecting: 0, streaming: 0, pending: 0, maxConnections: 4 }),
    targetHealth: () => ({ target: state.isHealthy }),
    readings: () => ({ sluice_cache_entries: { '': state.entries } }),
  }
}

const CHANGES = {
  acquired: ({ meter }) => meter.acquired(1),
  opened: ({ meter }) => meter.opened(1),
  closed: ({ meter }) => meter.closed('idle'),
  responded: ({ meter }) => meter.responded(1),
  count: ({ meter }) => meter.count(retriesMetric, 'reset'),
  circuit: ({ meter }) => Object.assign(meter, { circuitOpen: !meter.circuitOpen }),
  pool: ({ state }) => state.idle++,
  health: ({ state }) => Object.assign(state, { isHealthy: !state.isHealthy }),
  cache: ({ state }) => state.entries++,
}

/** A worker's metrics, and the primary's copy of them. */
function worker() {
  const metrics = new GatewayMetrics(() => 0)
  const last = new LastReport()
  const upstreams = Object.fromEntries(NAMES.map((name) => [name, fakeUpstream(name)]))
  const configure = (names) => metrics.track({ routes: names, upstreams: names.map((name) => upstreams[name]) })
  let copy
  configure(NAMES)
  return {
    configure,
    replace: (name) => Object.assign(upstreams, { [name]: fakeUpstream(name) }),
    change: (name, kind) => CHANGES[kind](upstreams[name]),
    request: (route, status = 200) => metrics.finished({ method: 'GET', status, durationMs: 1, context: { route } }),
    report() {
      const changes = atOnce(pack(metrics.changesSince(last)))
      copy = applyChanges(copy, changes)
      const sent = (list) => changes[list].filter(Boolean).map((json) => JSON.parse(json).name)
      return {
        sent: { routes: sent('routes'), upstreams: sent('upstreams') },
        copy: atOnce(unpack(copy)),
        whole: atOnce(metrics.snapshot()),
      }
    },
  }
}

t.test('a worker reports only the routes and upstreams that have changed', async (t) => {
  const { request, change, configure, report } = worker()
  for (const name of NAMES) request(name)
  t.strictSame(report().sent, { routes: NAMES, upstreams: NAMES })
  configure(NAMES)
  t.strictSame(report().sent, { routes: [], upstreams: [] })
  request('c')
  t.strictSame(report().sent, { routes: ['c'], upstreams: [] })
  for (const kind of Object.keys(CHANGES)) {
    change('b', kind)
    t.strictSame(report().sent, { routes: [], upstreams: ['b'] }, kind)
  }
  const methods = Object.getOwnPropertyNames(UpstreamMeter.prototype)
  t.strictSame(
    methods.filter((name) => !Object.hasOwn(CHANGES, name)),
    ['constructor', 'snapshot'],
    'every way to count is tried',
  )
})

t.test("the primary's copy is exact, whatever is counted, removed, moved or added again", async (t) => {
  const name = fc.constantFrom(...NAMES)
  const event = fc.oneof(
    fc.tuple(fc.constant('request'), name, fc.constantFrom(200, 503)),
    fc.tuple(fc.constant('change'), name, fc.constantFrom(...Object.keys(CHANGES))),
    fc.tuple(fc.constant('replace'), name),
    fc.tuple(fc.constant('configure'), fc.shuffledSubarray(NAMES)),
  )
  const rounds = fc.array(fc.array(event, { maxLength: 4 }), { minLength: 20, maxLength: 20 })
  const isExact = fc.property(rounds, (rounds) => {
    const subject = worker()
    return rounds.every((events) => {
      for (const [action, ...values] of events) subject[action](...values)
      const { copy, whole } = subject.report()
      return JSON.stringify(copy) === JSON.stringify(whole)
    })
  })
  t.doesNotThrow(() => fc.assert(isExact, { seed: 1, numRuns: 200 }))
})
