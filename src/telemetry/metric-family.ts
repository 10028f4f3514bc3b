import { BUCKETS_MS, type HistogramSnapshot } from './histogram.js'

export type Labels = Record<string, string>

export interface Sample {
  labels: Labels
  value: number
  /** When it is not the family's own: a histogram's `_bucket`, `_sum` and `_count`. */
  metricName?: string
}

/** All the samples of one histogram. */
export interface HistogramSeries {
  labels: Labels
  histogram: HistogramSnapshot
}

/** A metric with all its series, in the shape of prom-client's JSON. */
export interface MetricFamily {
  name: string
  help: string
  type: 'counter' | 'gauge' | 'histogram'
  values: Sample[]
}

/** A metric whose series are made one at a time, as they are read. They can be read once. */
export interface LazyFamily extends Omit<MetricFamily, 'values'> {
  values: Iterable<Sample | HistogramSeries>
}

/** The `le` label of each bucket. */
export const UPPER_BOUNDS: readonly string[] = [...BUCKETS_MS.map((ms) => String(ms / 1000)), '+Inf']

/** A spread would give each result a hidden class of its own on Node 20, which makes it several times slower. */
export function withLabel(labels: Labels, name: string, value: string): Labels {
  const all: Labels = {}
  for (const key in labels) all[key] = labels[key] as string
  all[name] = value
  return all
}
