import { AttemptError } from '../../http/attempt-error.js'
import type { ErrorCode } from '../../http/error-codes.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HttpRequest, HttpResponse } from '../../http/messages.js'
import { parseRetryAfter } from '../../http/retry-after.js'
import { backoffMs } from './backoff.js'
import type { RetryBudget } from './budget.js'
import type { RetrySettings } from './settings.js'

export type RetryReason = 'connect' | 'reset' | 'timeout' | 'status' | 'stale' | 'hedge'

/** How an attempt ended. */
export type Outcome = HttpResponse | GatewayError

export interface Retry {
  reason: RetryReason
  delayMs: number
}

/** The `retry.on` keyword for each retryable error code. */
const FAILURE_KINDS: Partial<Record<ErrorCode, 'connect' | 'reset' | 'timeout'>> = {
  dns_error: 'connect',
  connect_failed: 'connect',
  connect_timeout: 'connect',
  tls_error: 'connect',
  proxy_error: 'connect',
  connection_reset: 'reset',
  write_timeout: 'timeout',
  read_timeout: 'timeout',
}

/** Whether the request is idempotent according to the settings, and so may reach the upstream twice. */
export function isRepeatable({ methods, idempotencyKey }: RetrySettings, request: HttpRequest): boolean {
  return methods.includes(request.method) || (idempotencyKey && Boolean(request.headers.get('idempotency-key')))
}

/** Decides, for one request, whether and when to try again. */
export class RetryPolicy {
  readonly #settings: RetrySettings
  readonly #budget: RetryBudget
  readonly #request: HttpRequest
  readonly #hasSeveralTargets: boolean
  #attempts = 0
  #backoffs = 0

  constructor(settings: RetrySettings, budget: RetryBudget, request: HttpRequest, hasSeveralTargets = false) {
    this.#hasSeveralTargets = hasSeveralTargets
    this.#settings = settings
    this.#budget = budget
    this.#request = request
  }

  /** Decides on a retry after `outcome`, and counts it. Returns `undefined` when the outcome is final. */
  decide(outcome: Outcome, hasBodyToSend: boolean): Retry | undefined {
    const settings = this.#settings
    const reason = this.#reasonFor(outcome)
    const written = !(outcome instanceof AttemptError) || outcome.written

    // The settings do not retry this outcome.
    if (reason === undefined) return undefined
    // The request has been cancelled.
    if (this.#request.cancellation.reason !== undefined) return undefined
    // The upstream may have acted on it already.
    if (written && !isRepeatable(settings, this.#request)) return undefined
    // Part of the body is gone.
    if (!hasBodyToSend) return undefined
    // No attempts are left. Stale connections count too, since a request that crashes its server looks the same.
    if (++this.#attempts >= settings.attempts) return undefined

    // A connection that died while idle says nothing about the upstream's load.
    if (outcome instanceof AttemptError && outcome.stale) return { reason: 'stale', delayMs: 0 }

    const askedMs = outcome instanceof GatewayError ? 0 : (parseRetryAfter(outcome.headers) ?? 0)
    // `Retry-After` is longer than the maximum backoff, so it is passed on for the client to honour.
    if (askedMs > settings.backoff.max) return undefined
    // Moving an unsent request to another target adds no load, so it costs no budget.
    const isFree = !written && this.#hasSeveralTargets
    // The retry budget is used up. This check comes last, because passing it spends from the budget.
    if (!isFree && !this.#budget.spend(settings.budget)) return undefined

    return { reason, delayMs: Math.max(askedMs, backoffMs(settings.backoff, this.#backoffs++)) }
  }

  /** Whether a hedged attempt may start. If so, it is counted. */
  allowHedge(): boolean {
    if (this.#request.cancellation.reason !== undefined) return false
    if (this.#attempts + 1 >= this.#settings.attempts || !this.#budget.spend(this.#settings.budget)) return false
    this.#attempts++
    return true
  }

  #reasonFor(outcome: Outcome): RetryReason | undefined {
    const { statuses, on } = this.#settings
    if (!(outcome instanceof GatewayError)) return statuses.includes(outcome.status) ? 'status' : undefined
    const kind = outcome instanceof AttemptError ? FAILURE_KINDS[outcome.code] : undefined
    return kind !== undefined && on.includes(kind) ? kind : undefined
  }
}
