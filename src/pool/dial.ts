import { Cancellation } from '../http/cancellation.js'
import { GatewayError } from '../http/gateway-error.js'
import type { Poolable } from './types.js'
import type { Line, Waiter } from './waiter.js'

/** A connection being made, and who waits for it. It is given up when the last of them leaves. */
export class Dial<C extends Poolable> implements Line<C> {
  readonly waiters = new Set<Waiter<C>>()
  readonly cancellation = new Cancellation()
  /** Set once the attempt to connect is over, either way. */
  settled = false

  add(waiter: Waiter<C>): void {
    this.waiters.add(waiter)
    waiter.standIn(this)
  }

  delete(waiter: Waiter<C>): void {
    this.waiters.delete(waiter)
    if (this.waiters.size === 0 && !this.settled) this.cancellation.cancel(new GatewayError('client_closed'))
  }
}
