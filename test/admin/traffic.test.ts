import { setImmediate as settled } from 'node:timers/promises'
import t from 'tap'
import { TrafficHistory } from '../../src/admin/status/traffic.js'
import { FakeClock } from '../support/fake-clock.js'
import { meteredUpstream, startTelemetry } from '../telemetry/fixtures.js'

async function scene() {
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
    view: () => history.view(metrics.snapshot()),
    serve(times, route, exchange = {}) {
      for (let done = 0; done < times; done++) serve({ context: { route }, ...exchange })
    },
    async step(times = 1) {
      for (let done = 0; done < times; done++) await settled(clock.advance(10_000))
    },
  }
}

t.test('each step has its own rate and latency', async (t) => {
  const { serve, step, view, app } = await scene()
  serve(80, 'a', { durationMs: 7 })
  serve(20, 'b', { durationMs: 200, status: 502 })
  app.meter.responded(70)
  await step(2)
  t.same(view().gateway.history, [
    { perSecond: 10, serverErrorsPerSecond: 2, p50Ms: 8.125, p99Ms: 242.5 },
    { perSecond: 0, serverErrorsPerSecond: 0, p50Ms: null, p99Ms: null },
  ])
  t.same(view().upstream('app').lastMinute, { perSecond: 0.05, p50Ms: 75, p99Ms: 99.5 })
})

t.test('the last minute has what is not yet sampled, and five minutes are kept', async (t) => {
  const { serve, step, view, clock, history } = await scene()
  serve(60, 'a', { durationMs: 1e6 })
  clock.advance(5000)
  t.has(view().gateway.lastMinute, { perSecond: 12, p99Ms: 60_000 })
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
  const { serve, step, view, track } = await scene()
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
  const { serve, step, view, metrics } = await scene()
  serve(20, 'a')
  metrics.collect = () => Promise.reject(new Error('no counts'))
  await step()
  delete metrics.collect
  await step()
  t.match(view().gateway.history, [{ perSecond: 1 }])
})

t.test('a sample copies the counts of no route', async (t) => {
  const { serve, step, metrics } = await scene()
  serve(1, 'a')
  const collected = t.capture(metrics, 'collect', metrics.collect)
  await step()
  t.same((await collected()[0].returned).routes, [])
})
