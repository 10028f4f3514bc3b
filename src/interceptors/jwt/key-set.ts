import { createHash } from 'node:crypto'
import { createLocalJWKSet, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose'
import { Cancellation } from '../../http/cancellation.js'
import { inUsualCase } from '../../http/field-case.js'
import { GatewayError } from '../../http/gateway-error.js'
import { HeaderList } from '../../http/header-list.js'
import { createRequest, type Handler } from '../../http/messages.js'
import { OverloadError } from '../../http/overload-error.js'
import { USER_AGENT } from '../../http/user-agent.js'
import { callForJson, describeFailedCall } from '../../upstream/json-call.js'
import type { InterceptorContext } from '../context.js'

interface PendingFetch {
  cancellation: Cancellation
  waiters: Set<() => void>
}

export type KeySetTools = Pick<InterceptorContext, 'clock' | 'log' | 'id'>

const FETCH_TIMEOUT_MS = 5000
const REFRESH_AFTER_MS = 5 * 60_000
/** After this long without a fetch, a cached key may have been revoked long ago, so requests wait for the refresh. */
const MAX_STALE_MS = 2 * REFRESH_AFTER_MS
/** The minimum time between fetches caused by unknown keys, and after a failed fetch while keys are cached. */
const COOLDOWN_MS = 5000
/** The minimum time after a failed fetch while no keys are cached, when every request fails. */
const SHORT_COOLDOWN_MS = 1000

/** Caches an issuer's JWK Set. Only requests trigger a fetch, one at a time, and a failed fetch keeps the old keys. */
export class KeySet {
  /** The keys from the last successful fetch. */
  latest: Keys | undefined
  readonly #endpoint: KeyEndpoint
  readonly #tools: KeySetTools
  #fetch: PendingFetch | undefined
  /** When the last fetch ended, successfully or not. */
  #triedAt = -Infinity
  #refreshAt = -Infinity
  #cooldownEndsAt = -Infinity
  #failure: string | undefined
  /** Set if the last failure was the gateway's own. */
  #overload: OverloadError | undefined
  #closed = false

  constructor(endpoint: KeyEndpoint, tools: KeySetTools) {
    this.#endpoint = endpoint
    this.#tools = tools
  }

  /** The keys to verify with, unless a fetch must come first. Those that are getting old are refreshed in the background. */
  atHand(): Keys | undefined {
    const now = this.#tools.clock.now()
    const mustWait = this.latest === undefined || now - this.#triedAt >= MAX_STALE_MS
    if (now >= this.#refreshAt && (mustWait || !this.#closed)) this.#startFetch()
    return mustWait ? undefined : this.latest
  }

  /** The keys to verify with, after a fetch if need be. */
  async current(cancellation: Cancellation): Promise<Keys> {
    if (this.atHand() === undefined) await this.#awaitFetch(cancellation)
    if (this.latest === undefined) throw this.#overload ?? new GatewayError('jwks_error', { cause: this.#failure })
    return this.latest
  }

  /** Refetches for a token whose key is not among `keys`, since the issuer may have added it. */
  async newerThan(keys: Keys | undefined, cancellation: Cancellation): Promise<Keys | undefined> {
    if (this.latest === keys) {
      const now = this.#tools.clock.now()
      if (this.#fetch === undefined && now >= this.#cooldownEndsAt) {
        this.#cooldownEndsAt = now + COOLDOWN_MS
        this.#startFetch()
      }
      await this.#awaitFetch(cancellation)
    }
    return this.latest === keys ? undefined : this.latest
  }

  close(): void {
    this.#closed = true
    this.#cancelIfUnused()
  }

  /** Waits for the shared fetch. Cancelling one waiter does not cancel the fetch. */
  async #awaitFetch(cancellation: Cancellation): Promise<void> {
    const waiters = this.#fetch?.waiters
    if (waiters === undefined) return
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        waiters.delete(wake)
        cancellation.unsubscribe(wake)
        resolve()
      }
      waiters.add(wake)
      cancellation.subscribe(wake)
    })
    this.#cancelIfUnused()
    cancellation.throwIfCancelled()
  }

  #startFetch(): void {
    if (this.#fetch !== undefined) return
    this.#fetch = { cancellation: new Cancellation(), waiters: new Set() }
    void this.#run(this.#fetch)
  }

  async #run(fetch: PendingFetch): Promise<void> {
    const { clock } = this.#tools
    const cause = `not done within ${FETCH_TIMEOUT_MS} ms`
    const giveUp = (): void => fetch.cancellation.cancel(new GatewayError('total_timeout', { cause }))
    const timer = clock.deadline(FETCH_TIMEOUT_MS, giveUp, true)
    try {
      this.latest = await this.#endpoint(fetch.cancellation)
      this.#refreshAt = clock.now() + REFRESH_AFTER_MS
    } catch (thrown) {
      if (fetch === this.#fetch) this.#recordFailure(thrown)
    }
    timer.cancel()
    if (fetch !== this.#fetch) return
    this.#fetch = undefined
    this.#triedAt = clock.now()
    for (const wake of fetch.waiters) wake()
  }

  #recordFailure(thrown: unknown): void {
    const { clock, log, id } = this.#tools
    this.#failure = describeFailedCall('jwksUrl', thrown)
    this.#overload = thrown instanceof OverloadError ? thrown : undefined
    const isShort = this.latest === undefined || this.#overload !== undefined
    this.#refreshAt = this.#cooldownEndsAt = clock.now() + (isShort ? SHORT_COOLDOWN_MS : COOLDOWN_MS)
    // Logged here, because a background refresh has no access log line.
    log.warn({ interceptor: id, cause: this.#failure }, 'could not fetch the keys of a JWT issuer')
  }

  /** After `close`, cancels a fetch that has no waiters, so that it does not delay a shutdown. */
  #cancelIfUnused(): void {
    const fetch = this.#fetch
    if (!this.#closed || fetch?.waiters.size !== 0) return
    this.#fetch = undefined
    fetch.cancellation.cancel(new GatewayError('shutting_down'))
  }
}

/** One version of the set. */
export interface Keys {
  pick: JWTVerifyGetKey
  /** A digest of the set, so a fetch that brings the same keys brings the same version. */
  version: string
}

type KeyEndpoint = (cancellation: Cancellation) => Promise<Keys>

const MAX_SIZE = 1024 * 1024
const FIELDS = { accept: 'application/jwk-set+json, application/json', 'user-agent': USER_AGENT }

/** Fetches a JWK Set (RFC 7517, 5). */
export function keyEndpoint(url: string, send: Handler): KeyEndpoint {
  const { pathname, search } = new URL(url)
  return async (cancellation) => {
    const ask = () =>
      send({ ...createRequest('GET', pathname + search, inUsualCase(HeaderList.from(FIELDS))), cancellation })
    const { status, json } = await callForJson(ask, MAX_SIZE)
    if (status !== 200) throw new Error(`answered ${status}`)
    try {
      const set = json as unknown as JSONWebKeySet
      return {
        pick: createLocalJWKSet(set),
        version: createHash('sha256').update(JSON.stringify(set.keys)).digest('hex'),
      }
    } catch {
      throw new Error(`its answer is not a JWK Set of at most ${MAX_SIZE} bytes`)
    }
  }
}
