import type { AttemptTools } from '../context.js'
import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
import { logSettings } from './settings.js'

/** Writes a log line for each attempt. */
export const log = defineInterceptor({
  name: 'log',
  description: 'Logs each attempt as it was sent and answered, with credentials hidden.',
  role: 'transform',
  perCall: true,
  perAttempt: true,
  settings: logSettings,
  create: lazily(async () => {
    const { attemptLog } = await import('./attempt-log.js')
    return (settings, context, { chain, attempts }) => attemptLog(settings, context, chain, attempts as AttemptTools)
  }),
  dryRun: 'skip',
  assumption: ({ body }) => `logs each attempt${body === Infinity ? '' : ', with the start of each body'}`,
})
