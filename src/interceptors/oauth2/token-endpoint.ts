import { Body } from '../../http/body.js'
import type { Cancellation } from '../../http/cancellation.js'
import { inUsualCase } from '../../http/field-case.js'
import { HeaderList } from '../../http/header-list.js'
import { createRequest, type Handler, type HttpResponse } from '../../http/messages.js'
import { USER_AGENT } from '../../http/user-agent.js'
import { callForJson } from '../../upstream/json-call.js'
import { basicAuthorization } from '../auth/authorization.js'
import type { OAuth2Settings } from './settings.js'

export interface IssuedToken {
  accessToken: string
  /** Infinity when the endpoint does not say. */
  lifetimeMs: number
}

/** Fetches a token. Its errors never quote the endpoint's response, which might contain a token or the secret. */
export type TokenEndpoint = (cancellation: Cancellation) => Promise<IssuedToken>

type TokenResponse = Record<string, unknown>

const MAX_SIZE = 256 * 1024

/** The standard error codes, which are safe to log (RFC 6749, 5.2 and 4.1.2.1; RFC 8707, 2). */
const KNOWN_ERROR =
  /^(?:invalid_(?:request|client|grant|scope|target)|unauthorized_client|unsupported_grant_type|access_denied|server_error|temporarily_unavailable)$/

/** Asks for a token by the client credentials grant (RFC 6749, 4.4). */
export function tokenEndpoint(settings: OAuth2Settings, send: Handler): TokenEndpoint {
  const { pathname, search } = new URL(settings.tokenUrl)
  const { headers, form } = tokenRequest(settings)
  const ask = (cancellation: Cancellation): Promise<HttpResponse> =>
    send({ ...createRequest('POST', pathname + search, inUsualCase(headers), Body.of(form)), cancellation })

  return async (cancellation) => {
    const { status, json: answer } = await callForJson(() => ask(cancellation), MAX_SIZE)
    if (status >= 300 || answer?.error) {
      const reason = typeof answer?.error === 'string' && KNOWN_ERROR.test(answer.error) ? ` (${answer.error})` : ''
      throw new Error(`answered ${status}${reason || (status < 300 ? ' with an error' : '')}`)
    }
    return parseTokenResponse(answer)
  }
}

function tokenRequest(settings: OAuth2Settings): { headers: HeaderList; form: string } {
  const { clientId, clientSecret, clientAuth, scope, parameters } = settings
  const headers = HeaderList.from({
    'content-type': 'application/x-www-form-urlencoded',
    accept: 'application/json',
    'user-agent': USER_AGENT,
  })
  const form = new URLSearchParams({ grant_type: 'client_credentials', ...parameters })
  if (scope.length > 0) form.set('scope', scope.join(' '))
  if (clientAuth === 'body') {
    form.set('client_id', clientId)
    form.set('client_secret', clientSecret)
  } else {
    // The id and the secret are form-encoded first (RFC 6749, 2.3.1).
    headers.add('authorization', basicAuthorization(formEncode(clientId), formEncode(clientSecret)))
  }
  return { headers, form: form.toString() }
}

/** Leaves `~` unescaped. Secrets often contain it, and then also work with an endpoint that does not decode them. */
const formEncode = (text: string): string =>
  new URLSearchParams({ '': text }).toString().slice(1).replaceAll('%7E', '~')

function parseTokenResponse(answer: TokenResponse | undefined): IssuedToken {
  if (answer === undefined) throw new Error(`its answer is not JSON of at most ${MAX_SIZE} bytes`)
  const { access_token: accessToken, token_type: type, expires_in: life } = answer
  if (typeof accessToken !== 'string' || !/^[!-~]+$/.test(accessToken)) {
    throw new Error('its answer has no access_token that a header can hold')
  }
  if (typeof type === 'string' && !/^bearer/i.test(type)) throw new Error('its token_type is not Bearer')
  // Some endpoints send the number as a string, and some send 0 for a token that never expires.
  const seconds = typeof life === 'string' || typeof life === 'number' ? Number(life) : 0
  return { accessToken, lifetimeMs: seconds > 0 ? seconds * 1000 : Infinity }
}
