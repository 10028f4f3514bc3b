import type { AuthSettings } from '../config/settings.js'
import type { Interceptor } from '../http/messages.js'
import { toWire } from '../http/percent-encoding.js'

/** Signs in to the upstream with the gateway's own credentials, in place of any that the client sent. */
export function auth(settings: AuthSettings | undefined): Interceptor | undefined {
  const authorization = settings && authorizationFor(settings)
  if (authorization === undefined) return undefined
  // A copy, so that nothing further out, such as {header.authorization} in an errors rule, can show the secret.
  return (request, next) => next({ ...request, headers: request.headers.clone().set('authorization', authorization) })
}

function authorizationFor({ bearer, basic }: AuthSettings): string | undefined {
  if (bearer !== undefined) return `Bearer ${toWire(bearer)}`
  return basic && `Basic ${Buffer.from(`${basic.username}:${basic.password}`).toString('base64')}`
}
