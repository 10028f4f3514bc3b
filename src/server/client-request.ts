import { isBrowserRequest } from '../http/browser.js'
import { GatewayError } from '../http/gateway-error.js'
import { closestPattern } from '../http/host-patterns.js'
import { createRequest, type HttpRequest } from '../http/messages.js'
import { requestHost } from '../http/request-parts.js'
import { addForwardedFields, addToCdnLoop, extendForwardedFields, type Peer } from './forwarding.js'
import type { RequestFields } from './request-fields.js'
import { chooseRequestId } from './request-id.js'
import type { ServerState } from './server-state.js'

const ABSOLUTE_FORM = /^https?:\/\/([^/?]*)(.*)$/is
// RFC 3986, 3.2.2, without the comma, which means that `Host` was repeated.
const AUTHORITY = /^(?:[\w.~%!$&'()*+;=-]+|\[[\da-f:.]+\])(?::\d{0,5})?$/i

export function badRequest(detail: string, status?: number): GatewayError {
  return new GatewayError('bad_request', { detail, status })
}

/** Creates a request with its id and client address, enough to answer and log it. `completeRequest` adds the target. */
export function openRequest(method: string, fields: RequestFields, peer: Peer): HttpRequest {
  const request = createRequest(method, '', fields.endToEnd)
  const { context } = request
  context.requestId = chooseRequestId(fields.requestId)
  context.clientIp = peer.address
  context.isBrowser = isBrowserRequest(request)
  context.scheme = peer.scheme
  context.listener = peer.listener.name
  context.httpsPort = peer.listener.httpsPort
  context.proxyAuthorization = fields.proxyAuthorization
  return request
}

/** Gives a request its target, its host and the gateway's own fields. Throws if it cannot be forwarded. */
export function completeRequest(
  request: HttpRequest,
  target: string,
  fields: RequestFields,
  peer: Peer,
  state: Pick<ServerState, 'trustedProxies' | 'loopToken'>,
): void {
  const { headers, context } = request
  setTargetAndHost(request, target, fields.host)
  if (peer.serverName !== undefined) checkServerName(request, peer.serverName, peer.listener.hostnames)
  if (peer.trusted && !peer.isProxyAddress && fields.forwarding !== undefined) {
    extendForwardedFields(request, fields.forwarding, peer, state.trustedProxies)
  } else addForwardedFields(request)
  if (peer.certificateFields !== undefined) {
    context.authenticated = true
    headers.raw.push(...peer.certificateFields)
  }
  headers.add('X-Request-Id', context.requestId)
  addToCdnLoop(headers, fields.cdnLoop, state.loopToken)
}

/** A client may reuse a connection for every host of its certificate, though another listener of the Gateway has that host. */
function checkServerName({ context }: HttpRequest, serverName: string, hostnames: readonly string[] = []): void {
  const owner = closestPattern(hostnames, requestHost(context).replace(/\.$/, ''))
  if (owner !== undefined && owner !== closestPattern(hostnames, serverName)) throw new GatewayError('misdirected')
}

/** Handles the four forms of a request target (RFC 9112, 3.2). */
function setTargetAndHost(request: HttpRequest, target: string, hostField: string | undefined): void {
  if (request.method === 'CONNECT') {
    const detail = 'The gateway opens no tunnels: CONNECT is not supported.'
    throw new GatewayError('method_not_allowed', { detail, headers: { allow: '' } })
  }
  // Servers disagree on where such a path ends, so routes could be matched on one path and served on another.
  if (target.includes('#')) throw badRequest('The request target must not have a fragment.')
  let host = hostField
  let path = target
  if (target[0] !== '/' && !(target === '*' && request.method === 'OPTIONS')) {
    const [, authority, rest = ''] = ABSOLUTE_FORM.exec(target) ?? []
    if (authority === undefined) throw badRequest('The request target must be a path, or an http or https URL.')
    if (!AUTHORITY.test(authority)) throw badRequest('The URL in the request line has no valid host.')
    host = authority
    path = rest[0] === '/' ? rest : `/${rest}`
  }
  request.target = request.context.clientTarget = path
  if (hostField !== undefined && !AUTHORITY.test(hostField)) {
    throw badRequest('The request must have one Host field, with a host and at most a port.')
  }
  request.context.host = host ?? ''
}
