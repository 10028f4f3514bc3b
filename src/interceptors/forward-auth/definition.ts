import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
import { checkInheritedCredentials, forwardAuthSettings } from './settings.js'

/** Asks another service whether each request may enter. */
export const forwardAuth = defineInterceptor({
  name: 'forwardAuth',
  description: 'Asks another service whether each request may enter.',
  role: 'authenticator',
  raisesUpstreamError: true,
  settings: forwardAuthSettings,
  create: lazily(async () => (await import('./forward-auth.js')).createForwardAuth),
  // Its subrequest goes to a stand-in, like any call to an upstream.
  dryRun: 'run',
  assumption: ({ upstream }) => `${upstream} is taken to let it in`,
  upstreams: ({ upstream }) => [upstream],
  reservedHeaders: ({ copyHeaders }) => copyHeaders,
  check: checkInheritedCredentials,
})
