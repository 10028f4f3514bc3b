import type { AuthSettings } from '../config/settings.js'
import type { Interceptor } from '../http/messages.js'
import { toWire } from '../http/percent-encoding.js'
import { isEchoed } from './field-edits.js'
import type { InterceptorTools } from './tools.js'

/** Signs in to the upstream with the gateway's own credentials, in place of any that the client sent. */
export function auth(settings: AuthSettings | undefined, _tools?: InterceptorTools): Interceptor | undefined {
  const authorization = settings && authorizationFor(settings)
  if (authorization === undefined) return undefined
  return (request, next) => {
    // A copy, so that nothing further out, such as {header.authorization} in an errors rule, can show the secret.
    const headers = request.headers.clone().remove('authorization')
    if (!isEchoed(request)) headers.add('authorization', authorization)
    return next({ ...request, headers })
  }
}

function authorizationFor({ bearer, basic }: AuthSettings): string | undefined {
  if (bearer !== undefined) return `Bearer ${toWire(bearer)}`
  return basic && `Basic ${Buffer.from(`${basic.username}:${basic.password}`).toString('base64')}`
}
