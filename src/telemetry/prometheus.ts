import { AggregatorRegistry, collectDefaultMetrics, Registry } from 'prom-client'
import { metricFamilies } from './metric-families.js'
import type { MetricsSnapshot } from './snapshot.js'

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

/** A snapshot, followed by the process's metrics, in Prometheus' text format. */
export function renderMetrics(snapshot: MetricsSnapshot): Promise<string> {
  // A prom-client Histogram cannot be set to given counts; `aggregate` is the public way in for finished numbers.
  const families = metricFamilies(snapshot).map((family) => ({ ...family, aggregator: 'first' }))
  return Registry.merge([AggregatorRegistry.aggregate([families]), watchProcess()]).metrics()
}
