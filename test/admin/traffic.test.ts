import { setImmediate as settled } from 'node:timers/promises'
import t from 'tap'
import { TrafficHistory, trafficView } from '../../src/admin/status/traffic.js'
import { OverloadError } from '../../src/http/overload-error.js'
import { addSnapshots } from '../../src/telemetry/add-counts.js'
import { inBackground } from '../../src/time/background.js'
import { atOnce } from '../../src/time/steps.js'
import { randomOf } from '../soak/plan.js'
import { FakeClock } from '../support/fake-clock.js'
import { meteredUpstream, startTelemetry } from '../telemetry/fixtures.js'

async function setup() {
  const clock = new FakeClock()
  const { metrics, serve } = await startTelemetry({ access: false })
  const app = meteredUpstream('app')
  const track = (...routes) => metrics.track({ routes, upstreams: [app] })
  track('a', 'b')
  const history = new TrafficHistory(metrics, clock)
  return {
    clock,
    metrics,
    app,
    track,
    history,
    view: (snapshot = atOnce(metrics.snapshot())) => atOnce(trafficView(history.past(), snapshot, clock.now())),
    serve(times, route, exchange = {}) {
      for (let done = 0; done < times; done++) serve({ context: { route }, ...exchange })
    },
    async step(times = 1) {
      for (let done = 0; done < times; done++) {
        clock.advance(10_000)
        // A sample is two pieces of background work, and what comes later waits for each.
        for (const _ of ['collect', 'compare']) await inBackground([].values()).then(() => settled())
      }
    },
  }
}

t.test('each step has its own rate and latency', async (t) => {
  const { serve, step, view, app } = await setup()
  serve(80, 'a', { durationMs: 7 })
  serve(20, 'b', { durationMs: 200, status: 502 })
  app.meter.responded(70)
  await step(2)
  t.same(view().gateway.history, [
    { perSecond: 10, serverErrorsPerSecond: 2, shedPerSecond: 0, p50Ms: 6.912, p99Ms: 196.608 },
    { perSecond: 0, serverErrorsPerSecond: 0, shedPerSecond: 0, p50Ms: null, p99Ms: null },
  ])
  t.same(view().upstream('app').lastMinute, { perSecond: 0.05, p50Ms: 69.632, p99Ms: 69.632 })
})

t.test('a percentile is never above the true one, nor 3.2% below it, also over two workers', async (t) => {
  const wrong = []
  for (let seed = 0; seed < 40; seed++) {
    const random = randomOf(seed, 0)
    const workers = [await setup(), await setup()]
    // From 0.1 ms to a day, all alike or spread over three powers of ten.
    const least = 10 ** (random() * 6 - 1)
    const durations = Array.from({ length: 1 + random() * 300 }, () => least * 10 ** (random() * (seed % 4)))
    for (const durationMs of durations) {
      const { serve, app } = workers[random() < 0.8 ? 0 : 1]
      serve(1, 'a', { durationMs })
      app.meter.responded(durationMs)
    }
    durations.sort((a, b) => a - b)
    const view = workers[0].view(atOnce(addSnapshots(...workers.map(({ metrics }) => atOnce(metrics.snapshot())))))
    for (const { lastMinute } of [view.gateway, view.upstream('app')]) {
      for (const percent of [50, 99]) {
        const truth = durations[Math.ceil((durations.length * percent) / 100) - 1]
        const shown = lastMinute[`p${percent}Ms`]
        if (!(shown <= truth && shown > truth * 0.968)) wrong.push({ seed, percent, truth, shown })
      }
    }
  }
  t.same(wrong, [])
})

t.test('a slow request leaves the percentiles with its step, and an instant one counts', async (t) => {
  const { serve, step, view } = await setup()
  serve(10, 'a', { durationMs: 1001 })
  await step()
  t.equal(view().gateway.lastMinute.p99Ms, 999.424)
  await step(6)
  serve(10, 'a', { durationMs: 0 })
  t.equal(view().gateway.lastMinute.p99Ms, 0)
})

t.test('shed requests have a rate of their own', async (t) => {
  const { serve, step, view } = await setup()
  serve(30, 'a', { status: 503, error: new OverloadError('cpu', 'busy') })
  serve(10, 'a', { status: 503, error: new OverloadError('memory', 'full') })
  serve(10, 'a', { status: 503 })
  await step(2)
  t.match(view().gateway.history, [{ shedPerSecond: 4, serverErrorsPerSecond: 5 }, { shedPerSecond: 0 }])
  t.equal(view().gateway.lastMinute.shedPerSecond, 2)
})

t.test('the last minute has what is not yet sampled, and five minutes are kept', async (t) => {
  const { serve, step, view, clock, history } = await setup()
  serve(60, 'a', { durationMs: 1e6 })
  clock.advance(5000)
  t.has(view().gateway.lastMinute, { perSecond: 12, p99Ms: 989_855.744 })
  await step(7)
  t.equal(view().gateway.lastMinute.perSecond, 0)
  await step(30)
  t.same(
    view().gateway.history.map(({ perSecond }) => perSecond),
    Array(30).fill(0),
  )
  t.equal(clock.pending, 1)
  history.close()
  t.equal(clock.pending, 0)
})

t.test('a route that goes, or comes back, does not bend the rate', async (t) => {
  const { serve, step, view, track } = await setup()
  serve(100, 'a')
  serve(100, 'b')
  await step()
  serve(20, 'a')
  track()
  track('b')
  serve(10, 'b')
  await step()
  t.same(
    view().gateway.history.map(({ perSecond }) => perSecond),
    [20, 3],
  )
})

t.test('the sample after one that failed makes up for it', async (t) => {
  const { serve, step, view, metrics } = await setup()
  serve(20, 'a')
  metrics.collect = () => Promise.reject(new Error('no counts'))
  await step()
  delete metrics.collect
  await step()
  t.match(view().gateway.history, [{ perSecond: 1 }])
})

t.test('a sample copies the counts of no route', async (t) => {
  const { serve, step, metrics } = await setup()
  serve(1, 'a')
  const collected = t.capture(metrics, 'collect', metrics.collect)
  await step()
  t.same((await collected()[0].returned).routes, [])
})
