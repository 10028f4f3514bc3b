import type { CancelListener, Cancellation } from '../../http/cancellation.js'
import type { Clock } from '../../time/clock.js'
import type { RetrySettings } from './settings.js'

/** Exponential backoff with full jitter, so that requests that failed together do not retry together. */
export function backoffMs(
  { base, max }: RetrySettings['backoff'],
  earlierRetries: number,
  random = Math.random,
): number {
  return random() * Math.min(max, base * 2 ** earlierRetries)
}

/** Resolves after `ms`, or rejects with the cancellation's reason as soon as there is one. */
export function wait(clock: Clock, ms: number, cancellation: Cancellation): Promise<void> {
  return new Promise((resolve, reject) => {
    const stop: CancelListener = (reason) => {
      timer.cancel()
      reject(reason)
    }
    const timer = clock.after(ms, () => {
      cancellation.unsubscribe(stop)
      resolve()
    })
    cancellation.subscribe(stop)
  })
}
