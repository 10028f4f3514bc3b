import t from 'tap'
import { addProcesses, addSnapshots, countersOf } from '../../src/telemetry/add-counts.js'
import { UpstreamMeter } from '../../src/telemetry/upstream-meter.js'

function snapshot(isWell, learnedIdleMs) {
  const meter = new UpstreamMeter()
  meter.circuitOpen = !isWell
  meter.retried(isWell ? 'reset' : 'connect')
  meter.opened(2)
  const pool = { idle: 1, leased: 2, connecting: 0, streaming: 0, pending: 0, maxConnections: 4, learnedIdleMs }
  const cache = { requests: { hit: 3 }, evictions: 1, entries: 5, bytes: 50 }
  const upstreams = [{ name: 'app', pool, cache, targets: { a: true, b: isWell }, ...meter.snapshot() }]
  return { inFlight: 2, droppedLogLines: 0, reloads: {}, routes: [], upstreams, redis: { up: isWell, errors: 1 } }
}

t.test('counts add up, and a fault in one worker shows', async (t) => {
  const [well, ill] = [snapshot(true, 4000), snapshot(false, 900)]
  for (const sum of [addSnapshots(well, ill), addSnapshots(ill, well)]) {
    t.has(sum, { inFlight: 4, redis: { up: false, errors: 2 } })
    t.has(sum.upstreams[0], {
      pool: { leased: 4, learnedIdleMs: 900 },
      targets: { a: true, b: false },
      circuitOpen: true,
      retries: { reset: 1, connect: 1 },
      connect: { sumMs: 4 },
    })
  }
})

t.test('a dead worker leaves its counters, and none of its state', async (t) => {
  const sum = addSnapshots(countersOf(snapshot(false, 900)), snapshot(true, 4000))
  t.has(sum, { inFlight: 2, redis: { up: true, errors: 2 } })
  t.has(sum.upstreams[0], {
    pool: { leased: 2, learnedIdleMs: 4000 },
    targets: { b: true },
    circuitOpen: false,
    opened: 2,
    cache: { requests: { hit: 6 }, evictions: 2, entries: 5, bytes: 50 },
  })
})

t.test('process metrics are added only where a sum means something', async (t) => {
  const both = (name, a, b) => {
    const families = (value) => [{ name, values: [{ labels: {}, value }] }]
    return addProcesses(families(a), families(b))[0].values[0].value
  }
  t.equal(both('process_resident_memory_bytes', 2, 3), 5)
  t.equal(both('process_start_time_seconds', 2, 3), 2)
  t.equal(both('nodejs_eventloop_lag_p99_seconds', 2, 3), 3)
  t.equal(both('nodejs_eventloop_lag_min_seconds', 3, 2), 2)
  t.equal(both('nodejs_eventloop_lag_mean_seconds', Number.NaN, 3), 3)
  t.equal(both('nodejs_eventloop_lag_mean_seconds', 3, Number.NaN), 3)
})
