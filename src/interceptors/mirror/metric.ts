import { defineMetric } from '../../telemetry/feature-metrics.js'

export const mirrored = defineMetric({
  name: 'sluice_mirror_requests_total',
  help: 'Requests that were to be copied to the upstream, by what became of the copy.',
  type: 'counter',
  label: 'result',
})
