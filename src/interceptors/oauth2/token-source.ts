import { type CancelListener, Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import { OverloadError } from '../../http/overload-error.js'
import type { Clock } from '../../time/clock.js'
import { describeFailedCall } from '../../upstream/json-call.js'
import type { InterceptorContext, Resource } from '../context.js'
import type { IssuedToken, TokenEndpoint } from './token-endpoint.js'

export interface Token {
  readonly authorization: string
  readonly refreshAt: number
  readonly expiresAt: number
}

interface PendingFetch {
  cancellation: Cancellation
  waiters: Set<(outcome: Token | GatewayError) => void>
  /** The upstream has rejected the current token, so requests wait for this fetch. */
  isBlocking: boolean
}

type Tools = Pick<InterceptorContext, 'clock' | 'log' | 'upstream'>

const FETCH_TIMEOUT_MS = 10_000
const REFRESH_AT_FRACTION = 0.75
/**
 * A token is dropped this long before it expires (at most a tenth of its lifetime), so that it is still valid on
 * arrival.
 */
const EXPIRY_MARGIN_MS = 10_000

/**
 * Caches one upstream's access token. Only requests trigger a fetch, so an idle gateway has no timer and makes no
 * calls.
 */
export class TokenSource implements Resource {
  readonly #endpoint: TokenEndpoint
  readonly #tools: Tools
  readonly #failures: TokenBucket
  readonly #replacements: TokenBucket
  #token: Token | undefined
  #fetch: PendingFetch | undefined
  /** Why the last fetch failed, if it did. */
  #failure: GatewayError | undefined
  #closed = false

  constructor(endpoint: TokenEndpoint, tools: Tools) {
    this.#endpoint = endpoint
    this.#tools = tools
    this.#failures = new TokenBucket(tools.clock, 3, 1000)
    this.#replacements = new TokenBucket(tools.clock, 3, 10_000)
  }

  /** The cached token, if it is usable. One that is close to expiry is refreshed in the background. */
  cached(): Token | undefined {
    const token = this.#unexpired()
    if (token === undefined || this.#fetch?.isBlocking) return undefined
    if (this.#tools.clock.now() >= token.refreshAt && !this.#closed) this.#startFetch()
    return token
  }

  /**
   * Waits for a new token. If the fetch fails, falls back to an unexpired one, even if another request had it rejected.
   */
  async waitForToken(cancellation: Cancellation): Promise<Token> {
    try {
      return await this.#awaitFetch(cancellation)
    } catch (error) {
      const token = cancellation.reason === undefined ? this.#unexpired() : undefined
      if (token === undefined) throw error
      return token
    }
  }

  /** Called when the upstream has rejected `token`. Returns whether a new one has arrived, or is being fetched. */
  replace(token: Token): boolean {
    if (token !== this.#token) return true
    if (this.#fetch === undefined && !this.#replacements.isEmpty && !this.#closed) {
      if (this.#startFetch() !== undefined) this.#replacements.take()
    }
    if (this.#fetch !== undefined) this.#fetch.isBlocking = true
    return this.#fetch !== undefined
  }

  async replacementFor(refused: Token, cancellation: Cancellation): Promise<Token> {
    return (refused === this.#token ? undefined : this.cached()) ?? this.#awaitFetch(cancellation)
  }

  close(): void {
    this.#closed = true
    this.#cancelIfUnused()
  }

  #unexpired(): Token | undefined {
    return this.#tools.clock.now() < (this.#token?.expiresAt ?? -Infinity) ? this.#token : undefined
  }

  /** Waits for the shared fetch. Cancelling one waiter does not cancel the fetch. */
  #awaitFetch(cancellation: Cancellation): Promise<Token> {
    return new Promise((resolve, reject) => {
      cancellation.throwIfCancelled()
      const fetch = this.#startFetch()
      if (fetch === undefined) throw this.#failure
      const notify = (outcome: Token | GatewayError): void => {
        cancellation.unsubscribe(leave)
        if (outcome instanceof GatewayError) reject(outcome)
        else resolve(outcome)
      }
      const leave: CancelListener = (reason) => {
        fetch.waiters.delete(notify)
        reject(reason)
        this.#cancelIfUnused()
      }
      fetch.waiters.add(notify)
      cancellation.subscribe(leave)
    })
  }

  /** Starts a fetch, or returns the running one. Returns `undefined` while backing off from a failing endpoint. */
  #startFetch(): PendingFetch | undefined {
    if (this.#fetch === undefined && !(this.#failure !== undefined && this.#failures.isEmpty)) {
      this.#fetch = { cancellation: new Cancellation(), waiters: new Set(), isBlocking: false }
      void this.#run(this.#fetch)
    }
    return this.#fetch
  }

  async #run(fetch: PendingFetch): Promise<void> {
    const { clock } = this.#tools
    const requestedAt = clock.now()
    const giveUp = (): void =>
      fetch.cancellation.cancel(new GatewayError('total_timeout', { cause: `not done within ${FETCH_TIMEOUT_MS} ms` }))
    const timer = clock.deadline(FETCH_TIMEOUT_MS, giveUp, true)
    let outcome: Token | GatewayError
    try {
      outcome = this.#token = tokenOf(await this.#endpoint(fetch.cancellation), requestedAt)
      this.#failure = undefined
    } catch (thrown) {
      if (fetch !== this.#fetch) return
      // The gateway's own shortage is no reason to back off from the endpoint.
      outcome = thrown instanceof OverloadError ? thrown : this.#recordFailure(thrown)
    } finally {
      timer.cancel()
    }
    if (fetch === this.#fetch) this.#fetch = undefined
    for (const notify of fetch.waiters) notify(outcome)
  }

  #recordFailure(thrown: unknown): GatewayError {
    const { log, upstream } = this.#tools
    const cause = describeFailedCall('the token endpoint', thrown)
    // Logged here, because a background refresh has no access log line.
    log.warn({ upstream, cause }, 'could not get an OAuth2 token')
    this.#failures.take()
    this.#failure = new GatewayError('token_error', { cause })
    return this.#failure
  }

  /** After `close`, cancels a fetch that has no waiters, so that it does not delay a shutdown. */
  #cancelIfUnused(): void {
    const fetch = this.#fetch
    if (!this.#closed || fetch?.waiters.size !== 0) return
    this.#fetch = undefined
    fetch.cancellation.cancel(new GatewayError('client_closed'))
  }
}

/**
 * The lifetime is counted from when the request was sent, the earliest time at which the token can have been issued.
 */
function tokenOf({ accessToken, lifetimeMs }: IssuedToken, requestedAt: number): Token {
  return {
    authorization: `Bearer ${accessToken}`,
    refreshAt: requestedAt + lifetimeMs * REFRESH_AT_FRACTION,
    expiresAt: requestedAt + lifetimeMs - Math.min(EXPIRY_MARGIN_MS, lifetimeMs / 10),
  }
}

/** A rate limiter that allows `burst` events at once, and refills by one every `everyMs`. */
class TokenBucket {
  readonly #clock: Clock
  readonly #burst: number
  readonly #everyMs: number
  /** The time at which the bucket is full again. */
  #fullAt = -Infinity

  constructor(clock: Clock, burst: number, everyMs: number) {
    this.#clock = clock
    this.#burst = burst
    this.#everyMs = everyMs
  }

  get isEmpty(): boolean {
    return this.#fullAt - this.#clock.now() > (this.#burst - 1) * this.#everyMs
  }

  take(): void {
    this.#fullAt = Math.max(this.#fullAt, this.#clock.now()) + this.#everyMs
  }
}
