import { HIDDEN } from '../../config/substitute.js'
import type { Interceptor } from '../../http/messages.js'
import { toWire } from '../../http/percent-encoding.js'
import type { InterceptorContext } from '../context.js'
import { LazyCode } from '../lazy-code.js'
import type { OAuth2Settings } from '../oauth2/settings.js'
import { basicAuthorization, withAuthorization } from './authorization.js'
import type { AuthSettings } from './settings.js'

const oauth2Code = new LazyCode(() => import('../oauth2/oauth2.js'))

/**
 * Signs in to the upstream with the gateway's own credentials, in place of any that the client sent. A body of up to
 * `bufferSize` bytes can be sent again with a new token.
 */
export function auth(
  settings: AuthSettings | undefined,
  tools: InterceptorContext,
  bufferSize: number,
): Interceptor | undefined {
  if (settings?.oauth2 !== undefined) return withTokens(settings.oauth2, tools, bufferSize)
  const authorization = settings && authorizationFor(settings)
  if (authorization === undefined) return undefined
  return (request, next) => next(withAuthorization(request, authorization))
}

function withTokens(settings: OAuth2Settings, tools: InterceptorContext, bufferSize: number): Interceptor {
  const { tokenUrl, tls, proxy } = settings
  // Each new config must claim the connection pool, or the reload closes it.
  const send = tools.clientFor(tokenUrl, { tls, proxy })
  return oauth2Code.interceptor(tools, ({ oauth2 }, late) => oauth2(settings, send, late, bufferSize))
}

function authorizationFor({ bearer, basic }: AuthSettings): string | undefined {
  if (bearer !== undefined) return `Bearer ${toWire(bearer)}`
  return basic && basicAuthorization(basic.username, basic.password)
}

/** Stands in for `auth` in a dry run, which must neither fetch a token nor show a credential. */
export function hiddenAuth(): Interceptor {
  return (request, next) => next(withAuthorization(request, HIDDEN))
}
