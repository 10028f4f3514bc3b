import { collectDefaultMetrics, Registry } from 'prom-client'
import type { MetricFamily } from './metric-family.js'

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
