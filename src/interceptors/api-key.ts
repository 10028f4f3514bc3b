import { createHash, timingSafeEqual } from 'node:crypto'
import type { ApiKeySettings } from '../config/schema/api-key.js'
import { GatewayError } from '../http/gateway-error.js'
import type { Interceptor } from '../http/messages.js'
import { toWire } from '../http/percent-encoding.js'
import { admit, lookalikeRemover } from './admission.js'

/** Lets in the requests that carry one of the keys. */
export function apiKey({ header, keys }: ApiKeySettings): Interceptor {
  const digests = keys.map((key) => digestOf(toWire(key)))
  // A 401 needs a challenge (RFC 9110, 15.5.2), though no scheme is registered for keys.
  const headers = { 'www-authenticate': `ApiKey header="${header}"` }
  const refusal = (detail: string) => new GatewayError('unauthorized', { detail, headers })
  const removeLookalikes = lookalikeRemover(header)

  return async (request, next) => {
    const [key, ...others] = request.headers.getAll(header)
    if (key === undefined) throw refusal(`The request has no API key in ${header}.`)
    if (others.length > 0) throw refusal(`The request has more than one ${header}.`)
    if (!isAmong(digests, digestOf(key))) throw refusal('The API key is not valid.')
    admit(request)
    removeLookalikes(request)
    return next(request)
  }
}

/** Digests are all of one length, so comparing them does not give away the length of a key. */
const digestOf = (bytes: string): Buffer => createHash('sha256').update(bytes, 'latin1').digest()

/** Looks at every one, so that the time it takes is the same for all. */
function isAmong(digests: readonly Buffer[], offered: Buffer): boolean {
  let found = false
  for (const digest of digests) found = timingSafeEqual(digest, offered) || found
  return found
}
