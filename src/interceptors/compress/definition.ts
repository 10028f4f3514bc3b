import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
import { compressSettings } from './settings.js'

/** Compresses responses for the clients that ask for it. */
export const compress = defineInterceptor({
  name: 'compress',
  description: 'Compresses responses for the clients that accept it.',
  role: 'transform',
  settings: compressSettings,
  create: lazily(async () => (await import('./compress.js')).createCompress),
  dryRun: 'run',
})
