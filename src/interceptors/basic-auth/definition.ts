import { defineInterceptor } from '../definition.js'
import { lazily } from '../lazy-code.js'
import { basicAuthSettings } from './settings.js'

/** Lets in the requests that carry a known user's name and password (RFC 7617). */
export const basicAuth = defineInterceptor({
  name: 'basicAuth',
  description: "Lets in the requests that carry a user's name and password.",
  role: 'authenticator',
  setsUser: true,
  settings: basicAuthSettings,
  create: lazily(async () => (await import('./basic-auth.js')).createBasicAuth),
  dryRun: 'run',
  advice: { unauthorized: { settings: ['basicAuth.users', 'basicAuth.file'] } },
})
