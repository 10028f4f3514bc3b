import type { LazyFamily, Sample } from './metric-family.js'

/** A counter or gauge that a feature declares in its own folder. */
export interface Metric {
  name: string
  help: string
  type: 'counter' | 'gauge'
  /** The one label that it has beside `upstream`. Its values must come from a fixed set. */
  label?: string
  /** How the values of two workers become one. By default they are added. */
  combine?(a: number, b: number): number
}

/** Values by metric name, then by label value, which is `''` without a label. Plain JSON, to pass between processes. */
export type Readings = Record<string, Record<string, number>>

const metrics = new Map<string, Metric>()

/** Call it when the module loads: the primary process must know the metric too, to merge and render its values. */
export function defineMetric(metric: Metric): Metric {
  metrics.set(metric.name, metric)
  return metric
}

/** `values` is a number for a metric without a label. */
export function reading({ name }: Metric, values: number | Record<string, number>): Readings {
  return { [name]: typeof values === 'number' ? { '': values } : { ...values } }
}

export function copyReadings(readings: Readings): Readings {
  const copy: Readings = {}
  for (const name in readings) copy[name] = { ...readings[name] }
  return copy
}

export function addReadings(a: Readings, b: Readings): Readings {
  const sum = copyReadings(a)
  for (const [name, values] of Object.entries(b)) {
    const combine = metrics.get(name)?.combine ?? ((x: number, y: number): number => x + y)
    const known = sum[name] ?? {}
    for (const [key, value] of Object.entries(values))
      known[key] = key in known ? combine(known[key] as number, value) : value
    sum[name] = known
  }
  return sum
}

export function filterReadings(readings: Readings, isKept: (metric: Metric) => boolean): Readings {
  return Object.fromEntries(Object.entries(readings).filter(([name]) => isKept(metrics.get(name) as Metric)))
}

type UpstreamReadings = readonly { name: string; readings: Readings }[]

/** Every declared metric, with the samples that the whole gateway and each upstream have of it. */
export function featureFamilies(gateway: Readings, upstreams: UpstreamReadings): LazyFamily[] {
  function* samples({ name, label }: Metric): Generator<Sample> {
    for (const [key, value] of Object.entries(gateway[name] ?? {})) {
      yield { labels: label === undefined ? {} : { [label]: key }, value }
    }
    for (const { name: upstream, readings } of upstreams) {
      const values = readings[name]
      for (const key in values) {
        yield { labels: label === undefined ? { upstream } : { upstream, [label]: key }, value: values[key] as number }
      }
    }
  }
  return [...metrics.values()].map((metric) => {
    const { name, help, type } = metric
    return { name, help, type, values: samples(metric) }
  })
}
