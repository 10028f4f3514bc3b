export type Labels = Record<string, string>

export interface Sample {
  labels: Labels
  value: number
  /** When it is not the family's own: a histogram's `_bucket`, `_sum` and `_count`. */
  metricName?: string
}

/** A metric with all its series, in the shape of prom-client's JSON. */
export interface MetricFamily {
  name: string
  help: string
  type: 'counter' | 'gauge' | 'histogram'
  values: Sample[]
}
