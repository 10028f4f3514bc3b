import { inBackground } from '../time/background.js'
import { mapInSteps, type Steps } from '../time/steps.js'
import { poolFamilies } from './metric-families.js'
import { type HistogramSeries, type LazyFamily, type Sample, UPPER_BOUNDS, withLabel } from './metric-family.js'
import type { PoolGauges, UpstreamMeter } from './upstream-meter.js'

/** What is used of a prom-client `Registry`. The program brings its own, so prom-client is not imported here. */
export interface MetricRegistry {
  registerMetric(metric: never): void
  getSingleMetric(name: string): unknown
}

export interface MeteredPool {
  /** The value of its `upstream` label. */
  name: string
  pool: { gauges(): PoolGauges }
  meter: UpstreamMeter
}

/** By label. A registry takes each metric once, so all the templates that use it share one map. */
const poolsByRegistry = new WeakMap<MetricRegistry, Map<string, MeteredPool>>()

/** Adds the pools' series to a program's registry. Returns a function that removes them. */
export function registerPools(registry: MetricRegistry, added: readonly MeteredPool[]): () => void {
  const pools = poolsByRegistry.get(registry) ?? new Map<string, MeteredPool>()
  poolsByRegistry.set(registry, pools)
  for (const family of poolFamilies({ upstreams: [] })) {
    if (registry.getSingleMetric(family.name) === undefined) registry.registerMetric(collector(family, pools) as never)
  }
  const labels = added.map((pool) => {
    // Prometheus refuses two series with the same labels.
    let label = pool.name
    for (let count = 2; pools.has(label); count++) label = `${pool.name}#${count}`
    pools.set(label, pool)
    return label
  })
  return () => {
    for (const label of labels) pools.delete(label)
  }
}

function* samplesOf(metric: string, pools: ReadonlyMap<string, MeteredPool>): Steps<Sample[]> {
  const upstreams = yield* mapInSteps([...pools], ([name, { pool, meter }]) => ({
    name,
    pool: pool.gauges(),
    ...meter.snapshot(),
  }))
  const { values } = poolFamilies({ upstreams }).find(({ name }) => name === metric) as LazyFamily
  const samples: Sample[] = []
  for (const series of values) {
    if ('histogram' in series) samples.push(...histogramSamples(metric, series))
    else samples.push(series)
    yield
  }
  return samples
}

function histogramSamples(name: string, { labels, histogram: { counts, sumMs } }: HistogramSeries): Sample[] {
  const metricName = `${name}_bucket`
  let total = 0
  const buckets = UPPER_BOUNDS.map((bound, bucket) => {
    total += counts[bucket] as number
    return { metricName, labels: withLabel(labels, 'le', bound), value: total }
  })
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels, value: sumMs / 1000 },
    { metricName: `${name}_count`, labels, value: total },
  ]
}

/** A prom-client `Histogram` cannot be set to given counts, so this is an object with the methods that a registry calls. */
function collector({ name, help, type }: LazyFamily, pools: ReadonlyMap<string, MeteredPool>): object {
  return {
    name,
    type,
    reset(): void {},
    async get(this: { name: string }): Promise<object> {
      const values = await inBackground(samplesOf(name, pools))
      // An OpenMetrics registry takes `_total` off a counter's `name`.
      return { name: this.name, help, type, values, aggregator: name.endsWith('_limit_seconds') ? 'min' : 'sum' }
    },
  }
}
