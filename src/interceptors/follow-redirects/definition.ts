import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
import { followRedirectsSettings } from './settings.js'

/** Follows the redirects that lead to a configured upstream. Any other goes to the client. */
export const followRedirects = defineInterceptor({
  name: 'followRedirects',
  description: 'Follows the redirects that lead to a configured upstream.',
  role: 'transform',
  perCall: true,
  settings: followRedirectsSettings,
  create: lazily(async () => (await import('./follow-redirects.js')).createFollowRedirects),
  dryRun: 'run',
  // A redirect may lead to any upstream, and naming one is how a config allows that.
  upstreams: () => 'any',
})
