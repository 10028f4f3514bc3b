import { createLocalJWKSet, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose'
import type { Cancellation } from '../../http/cancellation.js'
import { HeaderList } from '../../http/header-list.js'
import { createRequest, type Handler } from '../../http/messages.js'
import { callForJson } from '../json-call.js'

/** Picks a token's key from one version of the set. */
export type Keys = JWTVerifyGetKey
export type KeyEndpoint = (cancellation: Cancellation) => Promise<Keys>

const MAX_SIZE = 1024 * 1024
// Some firewalls in front of issuers turn away a request that has no User-Agent.
const FIELDS = { accept: 'application/jwk-set+json, application/json', 'user-agent': 'sluice' }

/** Fetches a JWK Set (RFC 7517, 5). */
export function keyEndpoint(url: string, send: Handler): KeyEndpoint {
  const { pathname, search } = new URL(url)
  return async (cancellation) => {
    const ask = () => send({ ...createRequest('GET', pathname + search, HeaderList.from(FIELDS)), cancellation })
    const { status, json } = await callForJson(ask, MAX_SIZE)
    if (status !== 200) throw new Error(`answered ${status}`)
    try {
      return createLocalJWKSet(json as unknown as JSONWebKeySet)
    } catch {
      throw new Error(`its answer is not a JWK Set of at most ${MAX_SIZE} bytes`)
    }
  }
}
