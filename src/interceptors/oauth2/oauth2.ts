import { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { discard, type Handler, type HttpResponse, type Interceptor } from '../../http/messages.js'
import { withAuthorization } from '../auth/authorization.js'
import { isEchoed } from '../edits/field-edits.js'
import type { LateContext } from '../lazy-code.js'
import { Replay } from '../retry/replay.js'
import type { OAuth2Settings } from './settings.js'
import { tokenEndpoint } from './token-endpoint.js'
import { type Token, TokenSource } from './token-source.js'

/** gRPC answers 200, and refuses a token with this status. */
const isUnauthenticated = (fields: HeaderList | undefined): boolean => fields?.get('grpc-status') === '16'

const isRefusal = ({ status, headers }: HttpResponse): boolean => status === 401 || isUnauthenticated(headers)

/** Sends a token from the client credentials grant, and after a refusal sends the request once more with a new one. */
export function oauth2(settings: OAuth2Settings, send: Handler, tools: LateContext, bufferSize: number): Interceptor {
  const { clock, log, upstream } = tools
  const tokens = tools.keep(() => new TokenSource(tokenEndpoint(settings, send), { clock, log, upstream }))

  /** A refusal in the trailers comes too late to send the call again, but the next call gets a new token. */
  function watchTrailers(response: HttpResponse, token: Token): HttpResponse {
    const { body, streaming } = response
    if (streaming) body?.whenSettled(() => isUnauthenticated(body.trailers) && tokens.replace(token))
    return response
  }

  return async (request, next) => {
    if (isEchoed(request)) return next(withAuthorization(request, ''))
    const { cancellation, context } = request
    // If no token can be had there is no attempt, but the log line must still name the upstream.
    context.upstream = tools.upstream
    // A 401 means that the request was not applied (RFC 9110, 15.5.2), so it may be resent whatever its method.
    const replay = request.body && new Replay(request, request.body, bufferSize, true)
    const sendWith = ({ authorization }: Token): Promise<HttpResponse> =>
      next(withAuthorization({ ...request, body: replay?.take() }, authorization))
    try {
      const token = tokens.cached() ?? (await tokens.waitForToken(cancellation))
      const response = await sendWith(token)
      if (!isRefusal(response)) return watchTrailers(response, token)
      if (!tokens.replace(token) || replay?.possible === false) return response
      discard(response)
      replay?.rewind()
      return await sendWith(await tokens.replacementFor(token, cancellation))
    } catch (thrown) {
      replay?.cancel(GatewayError.from(thrown))
      throw thrown
    } finally {
      replay?.release()
    }
  }
}
