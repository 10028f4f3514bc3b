import { GatewayError } from '../http/gateway-error.js'
import type { Clock, Timer } from '../time/clock.js'
import type { Claim, Lease, Poolable } from './types.js'

/** Where a waiter stands: the queue, or among those who wait for one dial. */
export interface Line<C extends Poolable> {
  delete(waiter: Waiter<C>): void
}

/** A claim that could not be met at once. */
export class Waiter<C extends Poolable> {
  readonly claim: Claim<C>
  readonly outcome: Promise<Lease<C>>
  /** When it joined the line that it stands in. */
  joinedAt = 0
  readonly #clock: Clock
  #resolve!: (lease: Lease<C>) => void
  #reject!: (error: unknown) => void
  #line: Line<C> | undefined
  #timer: Timer | undefined
  #queuedMs = 0

  constructor(claim: Claim<C>, clock: Clock) {
    this.claim = claim
    this.#clock = clock
    this.outcome = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
    claim.cancellation.subscribe(this.refuse)
  }

  /** Only time in the queue counts against the acquire timeout; a dial has a timeout of its own. */
  standInQueue(queue: Line<C>): void {
    this.standIn(queue)
    this.#watchAcquireTimeout()
  }

  standIn(line: Line<C> | undefined): void {
    const now = this.#clock.now()
    const earlier = this.#line
    if (this.#timer !== undefined) this.#queuedMs += now - this.joinedAt
    this.#timer?.cancel()
    this.#timer = undefined
    this.#line = line
    this.joinedAt = now
    earlier?.delete(this)
  }

  grant(lease: Lease<C>): void {
    this.#leave()
    this.#resolve(lease)
  }

  readonly refuse = (error: unknown): void => {
    this.#leave()
    this.#reject(error)
  }

  #leave(): void {
    this.claim.cancellation.unsubscribe(this.refuse)
    this.standIn(undefined)
  }

  #watchAcquireTimeout(): void {
    const { acquire } = this.claim.timeouts
    const deadline = this.joinedAt + acquire - this.#queuedMs
    this.#timer = this.#clock.after(Math.max(0, deadline - this.#clock.now()), () => {
      // Node's timers may fire a little early.
      if (this.#clock.now() < deadline) return this.#watchAcquireTimeout()
      this.refuse(new GatewayError('pool_timeout', { cause: `no connection became free within ${acquire} ms` }))
    })
  }
}
