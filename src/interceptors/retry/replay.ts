import { Body } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import { ReplayBuffer } from './replay-buffer.js'

/** Gives each attempt at a request its body, in the cheapest way that the body allows. */
export class Replay {
  readonly #origin: Body
  /** The content, if all of it was here from the start. */
  readonly #whole: Buffer | undefined
  readonly #buffer: ReplayBuffer | undefined
  #current: Body

  /** A body that is still arriving is kept only if it `mayGoTwice`. */
  constructor(origin: Body, limit: number, mayGoTwice: boolean) {
    this.#origin = this.#current = origin
    if ((origin.length ?? 0) > limit) return
    // Looking into a body that has nothing yet would invite the client to send it (100 Continue).
    const whole = origin.ready ? origin.peek() : undefined
    if (whole !== undefined) {
      if (whole.length <= limit) this.#whole = whole
    } else if (mayGoTwice) {
      this.#buffer = new ReplayBuffer(origin, limit)
      this.#current = this.#buffer.open()
    }
  }

  /** Whether another attempt can have the whole body. */
  get possible(): boolean {
    if (this.#origin.error !== undefined) return false
    return !this.#current.touched || this.#whole !== undefined || this.#buffer?.intact === true
  }

  /** Whether all of the body is in memory, so that attempts can send it side by side. */
  get complete(): boolean {
    return this.#whole !== undefined || this.#buffer?.complete === true
  }

  /** A `complete` body once more, for an attempt beside the running one. */
  duplicate(): Body | undefined {
    return this.#whole === undefined ? this.#buffer?.duplicate() : Body.of(this.#whole, this.#origin.trailers)
  }

  /** The body for the next attempt. Throws if the client's body has broken meanwhile. */
  take(): Body {
    if (this.#origin.error !== undefined) throw this.#origin.error
    if (this.#current.touched) {
      if (this.#whole !== undefined) this.#current = Body.of(this.#whole, this.#origin.trailers)
      else if (this.#buffer !== undefined) this.#current = this.#buffer.open()
    }
    return this.#current
  }

  /** The last attempt is given up, and another will follow. */
  rewind(): void {
    if (this.#current.touched) this.#buffer?.interrupt()
  }

  /** The last attempt's response is final. It may still be sending. */
  release(): void {
    this.#buffer?.release()
  }

  /** The request has failed for good. */
  cancel(reason: GatewayError): void {
    this.#origin.cancel(reason)
  }
}
