import { GatewayError } from '../../http/gateway-error.js'
import type { Interceptor } from '../../http/messages.js'
import type { LateContext } from '../lazy-code.js'
import type { RateLimitRequest, RateLimitResult } from './counter.js'
import { compileFields, wholeSeconds } from './fields.js'
import { compileKey } from './keys.js'
import { LocalCounter } from './local-counter.js'
import type { RateLimitSettings } from './settings.js'

export function createRateLimit(
  settings: RateLimitSettings,
  { id, rateCounter, sharedRateCounter }: LateContext,
): Interceptor {
  const { limit, per, burst, key, onStoreError } = settings
  const keyOf = compileKey(key)
  const fieldsFor = settings.headers ? compileFields(settings) : undefined

  async function take(limitRequest: RateLimitRequest): Promise<RateLimitResult> {
    try {
      if (sharedRateCounter !== undefined) return await sharedRateCounter.take(limitRequest)
    } catch (cause) {
      if (onStoreError === 'deny') throw storeError(cause)
    }
    try {
      return await rateCounter.take(limitRequest)
    } catch (cause) {
      throw storeError(cause)
    }
  }

  return async (request, next) => {
    const result = await take({ rule: id, key: keyOf(request), limit, perMs: per, burst })
    const fields = fieldsFor?.(result)
    if (!result.allowed) {
      const headers = { 'retry-after': String(wholeSeconds(result.resetMs)), ...fields }
      throw new GatewayError('rate_limited', { headers, cause: `over the limit of ${id}` })
    }
    request.cancellation.throwIfCancelled()
    if (fields === undefined) return next(request)
    const response = await next(request)
    // Both fields are lists, so the items of another limit, or of the upstream, stay beside ours.
    for (const [name, value] of Object.entries(fields)) response.headers.add(name, value)
    return response
  }
}

/** For `explain`: each request is the first of its key. */
export function asFirstRequest(settings: RateLimitSettings, context: LateContext): Interceptor {
  const rateCounter = { take: (request: RateLimitRequest) => new LocalCounter(context.clock).take(request) }
  return createRateLimit(settings, { ...context, rateCounter, sharedRateCounter: undefined })
}

/** Not a 429: the client has done nothing wrong, and an outage belongs among the 5xx that alerts watch. */
function storeError(cause: unknown): GatewayError {
  return new GatewayError('store_error', { cause, headers: { 'retry-after': '1' } })
}
