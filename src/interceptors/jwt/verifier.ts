import { createPublicKey, type KeyObject, webcrypto } from 'node:crypto'
import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from 'jose'
import { isSafeNumber, parse } from 'lossless-json'
import type { Cancellation } from '../../http/cancellation.js'
import { describeCause, GatewayError } from '../../http/gateway-error.js'
import type { Handler } from '../../http/messages.js'
import { claimOf } from '../../http/placeholders.js'
import { algorithmsFor } from './algorithms.js'
import { KeySet, type KeySetTools, type Keys, keyEndpoint } from './key-set.js'
import { insufficientClaim, invalidToken } from './refusals.js'
import type { JwtSettings } from './settings.js'
import { type Verdict, Verdicts } from './verdicts.js'

export type Claims = Record<string, unknown>

type Key = KeyObject | JWTVerifyGetKey

/** A token's claims as jose has read them, and the version of the key set if its key is from one. */
interface Verified {
  payload: JWTPayload
  keysVersion?: string | undefined
}

const COMPACT_JWS = /^[\w-]+\.([\w-]+)\.[\w-]*$/
/** Matches a JSON number that may have more digits than a double can hold. */
const LONG_NUMBER = /[:,[]\s*-?\d{16}/
/** These hold several values with spaces between them (RFC 8693, 4.2). */
const SPACE_SEPARATED_CLAIMS = ['scope', 'scp']
const UTF8 = new TextDecoder()

const CLAIM_ERRORS: Record<string, string> = {
  iss: 'is not from an accepted issuer',
  aud: 'is not meant for this audience',
  nbf: 'is not valid yet',
}

/** Checks a token's signature, times, issuer, audience and claims, and remembers the tokens that it accepts. */
export class Verifier {
  readonly #options: JWTVerifyOptions & { clockTolerance: number }
  readonly #keys: KeySet | Key
  readonly #wanted: [name: string, values: string[]][]
  readonly #verdicts = new Verdicts()
  /** By token. A browser sends a new token on several connections at once. */
  readonly #pending = new Map<string, Promise<unknown>>()

  /** `send` leads to `jwksUrl`, if there is one. */
  constructor(settings: JwtSettings, send: Handler | undefined, tools: KeySetTools) {
    const { jwksUrl, issuer, audience, algorithms = algorithmsFor(settings), clockTolerance } = settings
    this.#options = {
      algorithms,
      clockTolerance: clockTolerance / 1000,
      ...(issuer && { issuer }),
      ...(audience && { audience }),
    }
    this.#keys = jwksUrl && send ? new KeySet(keyEndpoint(jwksUrl, send), tools) : fixedKey(settings)
    this.#wanted = Object.entries(settings.claims)
  }

  /** Returns the claims, which are the caller's own, or rejects with the error for the client. */
  verify(token: string, cancellation: Cancellation): Claims | Promise<Claims> {
    const claims = this.#recall(token)
    if (claims !== undefined) return claims
    const pending = this.#pending.get(token)
    if (pending !== undefined) return this.#verifyAfter(pending, token, cancellation)
    const result = this.#verifyAnew(token, cancellation).finally(() => this.#pending.delete(token))
    this.#pending.set(token, result)
    return result
  }

  close(): void {
    if (this.#keys instanceof KeySet) this.#keys.close()
  }

  #recall(token: string): Claims | undefined {
    const verdict = this.#verdicts.get(token)
    if (verdict === undefined) return undefined
    if (this.#holds(verdict)) return JSON.parse(verdict.claims)
    this.#verdicts.delete(token)
    return undefined
  }

  /** Only the time and the key set can change. The times are compared as jose compares them. */
  #holds({ notBefore, expiresAt, keysVersion }: Verdict): boolean {
    const now = Math.floor(Date.now() / 1000)
    const { clockTolerance } = this.#options
    if (notBefore > now + clockTolerance || expiresAt <= now - clockTolerance) return false
    if (!(this.#keys instanceof KeySet)) return true
    const keys = this.#keys.atHand()
    return keys !== undefined && keys.version === keysVersion
  }

  /** Waits for another request's check of the token. Its failure is not shared, as its client may just have left. */
  async #verifyAfter(pending: Promise<unknown>, token: string, cancellation: Cancellation): Promise<Claims> {
    await new Promise((resolve) => {
      cancellation.subscribe(resolve)
      pending.then(resolve, resolve)
    })
    cancellation.throwIfCancelled()
    return this.#recall(token) ?? this.#verifyAnew(token, cancellation)
  }

  async #verifyAnew(token: string, cancellation: Cancellation): Promise<Claims> {
    const [, encoded] = COMPACT_JWS.exec(token) ?? []
    if (encoded === undefined) throw invalidToken('is malformed')
    const keys = this.#keys
    try {
      const { payload, keysVersion }: Verified =
        keys instanceof KeySet
          ? await this.#verifyWithSet(token, keys, cancellation)
          : { payload: await this.#verifyWith(token, keys) }
      const json = withExactNumbers(UTF8.decode(Buffer.from(encoded, 'base64url')))
      const claims: Claims = JSON.parse(json)
      this.#checkClaims(claims)
      const { nbf: notBefore = -Infinity, exp: expiresAt = Infinity } = payload
      this.#verdicts.set(token, { claims: json, notBefore, expiresAt, keysVersion })
      return claims
    } catch (thrown) {
      throw thrown instanceof GatewayError ? thrown : refusalFor(thrown)
    }
  }

  #checkClaims(claims: Claims): void {
    for (const [name, values] of this.#wanted) {
      if (!valuesOf(name, claimOf(claims, name)).some((value) => values.includes(value))) throw insufficientClaim(name)
    }
  }

  async #verifyWithSet(token: string, set: KeySet, cancellation: Cancellation): Promise<Verified> {
    const cachedKeys = set.latest
    let tried: Keys | undefined
    let hasKeyId = false
    try {
      // jose asks for the key only after checking the algorithm, so a token with a wrong one causes no fetch.
      const payload = await this.#verifyWith(token, async (header, jws) => {
        hasKeyId = header.kid !== undefined
        tried = await set.current(cancellation)
        return tried.pick(header, jws)
      })
      return { payload, keysVersion: tried?.version }
    } catch (thrown) {
      const isKeyUnknown =
        thrown instanceof errors.JWKSNoMatchingKey ||
        (thrown instanceof errors.JWSSignatureVerificationFailed && !hasKeyId)
      // If the keys were just fetched for this token, fetching again cannot help.
      if (!isKeyUnknown || tried !== cachedKeys) throw thrown
      const newer = await set.newerThan(cachedKeys, cancellation)
      if (newer === undefined) throw thrown
      return { payload: await this.#verifyWith(token, newer.pick), keysVersion: newer.version }
    }
  }

  async #verifyWith(token: string, key: Key): Promise<JWTPayload> {
    try {
      return (await jwtVerify(token, key, this.#options)).payload
    } catch (thrown) {
      if (!(thrown instanceof errors.JWKSMultipleMatchingKeys)) throw thrown
      for await (const candidate of thrown) {
        try {
          return await this.#verifyWith(token, () => candidate)
        } catch (error) {
          // jose checks claims only after the signature, so these errors mean that the key was the right one.
          if (error instanceof errors.JWTExpired || error instanceof errors.JWTClaimValidationFailed) throw error
        }
      }
      throw new errors.JWSSignatureVerificationFailed()
    }
  }
}

function fixedKey({ publicKey, secret }: JwtSettings): Key {
  // Not a function, for which jose would clone each token's parts.
  if (secret === undefined) return createPublicKey(publicKey as string)
  // jose would import plain bytes again for each token.
  const imported: Record<string, Promise<webcrypto.CryptoKey>> = {}
  return ({ alg }) => {
    const algorithm = { name: 'HMAC', hash: `SHA-${alg.slice(2)}` }
    imported[alg] ??= webcrypto.subtle.importKey('raw', Buffer.from(secret), algorithm, false, ['verify'])
    return imported[alg]
  }
}

/** Keeps long numbers as strings: rounded, a numeric id could become another user's. */
function withExactNumbers(json: string): string {
  if (!LONG_NUMBER.test(json)) return json
  try {
    return JSON.stringify(parse(json, null, (digits) => (isSafeNumber(digits) ? Number(digits) : digits)))
  } catch {
    throw invalidToken('is malformed')
  }
}

/** A claim's values as strings, since a configured value that comes from `${…}` is always a string. */
function valuesOf(name: string, claim: unknown): string[] {
  if (typeof claim === 'string' && SPACE_SEPARATED_CLAIMS.includes(name)) return claim.split(' ')
  return [claim].flat().flatMap((value) => (value === undefined || typeof value === 'object' ? [] : String(value)))
}

/** jose's own messages may quote the token's header. */
function refusalFor(thrown: unknown): GatewayError {
  if (thrown instanceof errors.JWTExpired) return invalidToken('has expired')
  if (thrown instanceof errors.JWTClaimValidationFailed) {
    return invalidToken((thrown.reason !== 'invalid' && CLAIM_ERRORS[thrown.claim]) || 'is malformed')
  }
  if (thrown instanceof errors.JOSEAlgNotAllowed) return invalidToken('is not signed with an accepted algorithm')
  if (thrown instanceof errors.JWKSNoMatchingKey) return invalidToken('is not signed with a known key')
  if (thrown instanceof errors.JWSSignatureVerificationFailed) return invalidToken('has a wrong signature')
  if (thrown instanceof errors.JOSEError && !(thrown instanceof errors.JWKSInvalid)) return invalidToken('is malformed')
  return invalidToken('cannot be verified', `its key is unusable: ${describeCause(thrown)}`)
}
