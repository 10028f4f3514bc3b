import { atOnce, type Steps } from '../time/steps.js'
import { addDurations } from './distribution.js'
import type { Readings } from './feature-metrics.js'
import { addReadings, filterReadings } from './feature-metrics.js'
import type { MetricFamily } from './metric-family.js'
import type { MetricsSnapshot, UpstreamSnapshot } from './snapshot.js'

/** The counts of two processes as one. */
export function* addSnapshots(a: MetricsSnapshot, b: MetricsSnapshot): Steps<MetricsSnapshot> {
  const sum = add({ ...a, routes: [], upstreams: [] }, { ...b, routes: [], upstreams: [] })
  return {
    ...sum,
    totals: { ...sum.totals, durations: addDurations(a.totals.durations, b.totals.durations) },
    readings: addReadings(a.readings, b.readings),
    routes: yield* join(a.routes, b.routes, nameOf, add),
    upstreams: yield* join(a.upstreams, b.upstreams, nameOf, addUpstreams),
  }
}

/** The counters of a process that has ended. Its gauges are reset. */
export function countersOf(snapshot: MetricsSnapshot): MetricsSnapshot {
  const counters = (readings: Readings): Readings => filterReadings(readings, ({ type }) => type === 'counter')
  const pool = { idle: 0, leased: 0, connecting: 0, streaming: 0, pending: 0, maxConnections: 0 }
  const upstreams = snapshot.upstreams.map((upstream) => ({
    ...upstream,
    pool,
    targets: {},
    circuitOpen: false,
    readings: counters(upstream.readings),
  }))
  return { ...snapshot, inFlight: 0, upstreams, readings: counters(snapshot.readings) }
}

/** The process metrics of two processes as one. What cannot be added is taken from `a`. */
export function addProcesses(a: MetricFamily[], b: MetricFamily[]): Steps<MetricFamily[]> {
  return join(a, b, nameOf, (first, second) => {
    const combine = combinerOf(first.name)
    const values = join(
      first.values,
      second.values,
      ({ metricName, labels }) => JSON.stringify([metricName, labels]),
      (x, y) => ({ ...x, value: combine(x.value, y.value) }),
    )
    return { ...first, values: atOnce(values) }
  })
}

function combinerOf(name: string): (a: number, b: number) => number {
  if (name === 'process_start_time_seconds' || name === 'nodejs_version_info') return (first) => first
  // The worst lag counts, since one slow process delays its clients however well the others do.
  if (name.startsWith('nodejs_eventloop_lag')) return name.includes('_min_') ? Math.min : worst
  return (a, b) => a + b
}

// A process that has yet to take a sample says NaN.
const worst = (a: number, b: number): number => (Number.isNaN(a) || b > a ? b : a)

function addUpstreams(a: UpstreamSnapshot, b: UpstreamSnapshot): UpstreamSnapshot {
  const pool = add(a.pool, b.pool)
  const learned = [a.pool.learnedIdleMs, b.pool.learnedIdleMs].filter((ms) => ms !== undefined)
  if (learned.length > 0) pool.learnedIdleMs = Math.min(...learned)
  const targets = { ...a.targets }
  for (const key in b.targets) targets[key] = a.targets[key] !== false && b.targets[key] !== false
  return {
    name: a.name,
    pool,
    targets,
    acquire: add(a.acquire, b.acquire),
    connect: add(a.connect, b.connect),
    response: add(a.response, b.response),
    responseDurations: addDurations(a.responseDurations, b.responseDurations),
    opened: a.opened + b.opened,
    closed: add(a.closed, b.closed),
    readings: addReadings(a.readings, b.readings),
    circuitOpen: a.circuitOpen || b.circuitOpen,
  }
}

/** Adds the numbers in two values of one shape. Anything else is taken from `a`. */
function add<T>(a: T, b: T): T {
  if (a === undefined || b === undefined) return a ?? b
  if (typeof a === 'number') return (a + (b as number)) as T
  if (Array.isArray(a)) return a.map((item, index) => add(item, (b as unknown[])[index])) as T
  if (typeof a !== 'object') return a
  const sum = { ...a } as T
  for (const key in b as T) sum[key] = add(sum[key], (b as T)[key])
  return sum
}

const nameOf = ({ name }: { name: string }): string => name

function* join<T>(a: T[], b: T[], keyOf: (item: T) => string, combine: (a: T, b: T) => T): Steps<T[]> {
  if (a.length === 0 || b.length === 0) return a.length === 0 ? b : a
  const joined = new Map(a.map((item) => [keyOf(item), item]))
  for (const item of b) {
    const known = joined.get(keyOf(item))
    joined.set(keyOf(item), known === undefined ? item : combine(known, item))
    yield
  }
  return [...joined.values()]
}
