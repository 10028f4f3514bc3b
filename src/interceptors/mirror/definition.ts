import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
// The primary never loads the code, and must know the metric to add up the workers' counts.
import './metric.js'
import { mirrorSettings } from './settings.js'

/** Sends a copy of each request to another upstream, and drops the answer. */
export const mirror = defineInterceptor({
  name: 'mirror',
  description: 'Sends a copy of each request to another upstream, and drops its answer.',
  role: 'transform',
  settings: mirrorSettings,
  create: lazily(async () => (await import('./mirror.js')).createMirror),
  dryRun: 'skip',
  assumption: ({ upstream }) => `a copy may go to ${upstream}`,
  upstreams: ({ upstream }) => [upstream],
  checkOrder: (_, later) => ({
    mustFollow: later.findIndex(({ role }) => role === 'authenticator'),
    complaint: 'mirror comes before an interceptor that authenticates, and would copy the requests it refuses',
  }),
})
