import { AggregatorRegistry, collectDefaultMetrics, Registry } from 'prom-client'
import { metricFamilies } from './metric-families.js'
import type { MetricFamily } from './metric-family.js'
import type { MetricsReport, MetricsSnapshot } from './snapshot.js'

export const CONTENT_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE

// Gauges named like counters, which promtool refuses. Each is only the sum of its namesake without the suffix.
const MISNAMED = ['nodejs_active_handles_total', 'nodejs_active_requests_total', 'nodejs_active_resources_total']

let processRegistry: Registry | undefined

/** Starts the process's own metrics. prom-client cannot stop its observers, so all gateways share one set. */
export function watchProcess(): Registry {
  if (!processRegistry) {
    processRegistry = new Registry()
    collectDefaultMetrics({ register: processRegistry })
    for (const name of MISNAMED) processRegistry.removeSingleMetric(name)
  }
  return processRegistry
}

/** The metrics of this process, as plain JSON. */
export async function processFamilies(): Promise<MetricFamily[]> {
  // prom-client declares `type` as an enum of numbers, and gives text.
  return (await watchProcess().getMetricsAsJSON()) as unknown as MetricFamily[]
}

/** A snapshot, followed by this process's metrics, in Prometheus' text format. */
export async function renderMetrics(snapshot: MetricsSnapshot): Promise<string> {
  return renderReport({ snapshot, process: await processFamilies() })
}

export function renderReport({ snapshot, process }: MetricsReport): Promise<string> {
  // A prom-client Histogram cannot be set to given counts; `aggregate` is the public way in for finished numbers.
  const families = [...metricFamilies(snapshot), ...process].map((family) => ({ ...family, aggregator: 'first' }))
  return AggregatorRegistry.aggregate([families]).metrics()
}
