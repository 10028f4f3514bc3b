// Loads OpenTelemetry, so it is imported only by a config that has `tracing`.
export { collectorAt } from './collector.js'
export { Exporter } from './exporter.js'
export { OpenTelemetryTracer } from './tracer.js'
