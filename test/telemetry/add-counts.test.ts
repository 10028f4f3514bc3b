import { cacheReadings } from '../../src/interceptors/cache/metrics.js'
import { retriesMetric } from '../../src/interceptors/retry/retry.js'
import '../../src/interceptors/rate-limit/redis-counter.js'
import t from 'tap'
import { addProcesses, addSnapshots, countersOf } from '../../src/telemetry/add-counts.js'
import { pack } from '../../src/telemetry/packed.js'
import { UpstreamMeter } from '../../src/telemetry/upstream-meter.js'
import { WorkerCounts } from '../../src/telemetry/worker-counts.js'
import { atOnce } from '../../src/time/steps.js'

const redis = (up, errors) => ({ sluice_redis_up: { '': up }, sluice_redis_errors_total: { '': errors } })

function snapshot(isWell, learnedIdleMs) {
  const meter = new UpstreamMeter()
  meter.circuitOpen = !isWell
  meter.count(retriesMetric, isWell ? 'reset' : 'connect')
  meter.opened(2)
  const pool = { idle: 1, leased: 2, connecting: 0, streaming: 0, pending: 0, maxConnections: 4, learnedIdleMs }
  const cache = { requests: { hit: 3 }, evictions: 1, entries: 5, bytes: 50 }
  const counts = meter.snapshot()
  const readings = { ...counts.readings, ...cacheReadings(cache) }
  const upstreams = [{ name: 'app', pool, targets: { a: true, b: isWell }, ...counts, readings }]
  return {
    inFlight: 2,
    droppedLogLines: 0,
    reloads: {},
    totals: { durations: [] },
    routes: [],
    upstreams,
    readings: redis(Number(isWell), 1),
  }
}

t.test('counts add up, and a fault in one worker shows', async (t) => {
  const [well, ill] = [snapshot(true, 4000), snapshot(false, 900)]
  for (const sum of [addSnapshots(well, ill), addSnapshots(ill, well)].map(atOnce)) {
    t.has(sum, { inFlight: 4, readings: redis(0, 2) })
    t.has(sum.upstreams[0], {
      pool: { leased: 4, learnedIdleMs: 900 },
      targets: { a: true, b: false },
      circuitOpen: true,
      readings: { sluice_upstream_retries_total: { reset: 1, connect: 1 } },
      connect: { sumMs: 4 },
    })
  }
})

t.test('a dead worker leaves its counters, and none of its state', async (t) => {
  const sum = atOnce(addSnapshots(countersOf(snapshot(false, 900)), snapshot(true, 4000)))
  t.has(sum, { inFlight: 2, readings: redis(1, 2) })
  t.has(sum.upstreams[0], {
    pool: { leased: 2, learnedIdleMs: 4000 },
    targets: { b: true },
    circuitOpen: false,
    opened: 2,
    readings: cacheReadings({ requests: { hit: 6 }, evictions: 2, entries: 5, bytes: 50 }),
  })
})

t.test(
  "a worker's total is of one moment, though the worker ends or the config changes while it is added up",
  async (t) => {
    const process = [{ name: 'lag', type: 'gauge', values: [{ labels: {}, value: Number.NaN }] }]
    const counts = new WorkerCounts()
    counts.update(atOnce(pack({ snapshot: snapshot(true, 4000), process })))
    const total = counts.total()
    counts.retire()
    counts.track({ routes: new Set(), upstreams: new Set(), hasMetric: () => true })
    const report = atOnce(total)
    t.strictSame(report.snapshot.upstreams, snapshot(true, 4000).upstreams)
    t.strictSame(report.process, process)
    t.strictSame(atOnce(counts.total()).snapshot.upstreams, [])
  },
)

t.test("a worker's final counts are not replaced by an older report, but by its replacement's", async (t) => {
  const packed = (droppedLogLines) => atOnce(pack({ ...snapshot(true, 4000), droppedLogLines }))
  const counts = new WorkerCounts()
  counts.finish(packed(5))
  counts.update({ snapshot: packed(3), process: [] })
  t.equal(atOnce(counts.total()).snapshot.droppedLogLines, 5)
  counts.retire()
  counts.update({ snapshot: packed(1), process: [] })
  t.equal(atOnce(counts.total()).snapshot.droppedLogLines, 6)
})

t.test('process metrics are added only where a sum means something', async (t) => {
  const both = (name, a, b) => {
    const families = (value) => [{ name, values: [{ labels: {}, value }] }]
    return atOnce(addProcesses(families(a), families(b)))[0].values[0].value
  }
  t.equal(both('process_resident_memory_bytes', 2, 3), 5)
  t.equal(both('process_start_time_seconds', 2, 3), 2)
  t.equal(both('nodejs_eventloop_lag_p99_seconds', 2, 3), 3)
  t.equal(both('nodejs_eventloop_lag_min_seconds', 3, 2), 2)
  t.equal(both('nodejs_eventloop_lag_mean_seconds', Number.NaN, 3), 3)
  t.equal(both('nodejs_eventloop_lag_mean_seconds', 3, Number.NaN), 3)
})
