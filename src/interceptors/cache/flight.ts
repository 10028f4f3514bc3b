import { Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { Selector } from './inquiry.js'

/** What a request that waited for another's learns. It never gets the answer itself: that comes from the store. */
export interface Outcome {
  /** Whether waiting for yet another request could be of use. */
  mayWaitAgain: boolean
  /** What the answer turned out to depend on. */
  selector?: Selector
  /** The error, or the status, with which the upstream failed. */
  failure?: GatewayError | number
}

export const isTimeout = (failure: Outcome['failure']): boolean =>
  failure instanceof GatewayError && failure.status === 504

/** The answer that is being stored. */
interface Expected {
  selector: Selector
  variant: string
}

interface Follower {
  variantOf(selector: Selector): string
  wake(outcome: Outcome): void
}

/** A request to the upstream whose answer may be stored. It goes on for as long as anybody wants it. */
export class Flight {
  readonly resource: string
  /** Under which others find it, if they may wait for it. */
  readonly key: string | undefined
  readonly cancellation = new Cancellation()
  /** The resource has changed since it began. */
  isOutdated = false
  isOpen = true
  readonly #followers = new Set<Follower>()
  /** Its client, and the cache itself when it wants an answer that no client reads. */
  readonly #parties = new Set<'client' | 'cache'>()
  #expected: Expected | undefined

  constructor(resource: string, key: string | undefined) {
    this.resource = resource
    this.key = key
  }

  wantedBy(party: 'client' | 'cache'): void {
    this.#parties.add(party)
  }

  leftBy(party: 'client' | 'cache', reason?: GatewayError): void {
    if (this.#parties.delete(party)) this.#cancelIfUnwanted(reason)
  }

  /** Rejects if the follower's own request is cancelled. */
  follow(cancellation: Cancellation, variantOf: Follower['variantOf']): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      const leave = (reason: GatewayError): void => {
        this.#followers.delete(follower)
        this.#cancelIfUnwanted(reason)
        reject(reason)
      }
      const wake = (outcome: Outcome): void => {
        this.#followers.delete(follower)
        cancellation.unsubscribe(leave)
        resolve(outcome)
      }
      const follower = { variantOf, wake }
      this.#followers.add(follower)
      cancellation.subscribe(leave)
      this.#dismissIfOther(follower)
    })
  }

  /** The head has come: those who want another variant need not wait for the body. */
  expect(expected: Expected): void {
    this.#expected = expected
    for (const follower of this.#followers) this.#dismissIfOther(follower)
    this.#cancelIfUnwanted()
  }

  /** Sends the followers on their way, and takes no more. */
  dismiss(outcome: Outcome): void {
    this.isOpen = false
    for (const follower of this.#followers) follower.wake(outcome)
    this.#cancelIfUnwanted()
  }

  #dismissIfOther(follower: Follower): void {
    if (this.#expected === undefined) return
    const { selector, variant } = this.#expected
    if (follower.variantOf(selector) !== variant) follower.wake({ mayWaitAgain: true, selector })
  }

  #cancelIfUnwanted(reason?: GatewayError): void {
    if (this.#parties.size + this.#followers.size > 0) return
    this.isOpen = false
    this.cancellation.cancel(reason ?? new GatewayError('client_closed'))
  }
}
