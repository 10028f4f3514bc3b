import { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'

/** Stands between a body that is still arriving and the attempts that send it, and keeps what has passed. */
export class ReplayBuffer {
  readonly #origin: Body
  readonly #limit: number
  /** Everything that has come so far. Unset once it is too much, or no longer needed. */
  #kept: Buffer[] | undefined = []
  #size = 0
  /** What the running attempt reads. Unset between attempts. */
  #copy: Body | undefined
  #reading = false
  #ended = false

  constructor(origin: Body, limit: number) {
    this.#origin = origin
    this.#limit = limit
  }

  /** Whether `open` can give the body from its start. */
  get intact(): boolean {
    return this.#kept !== undefined
  }

  /** Whether the whole body has come, and is kept. */
  get complete(): boolean {
    return this.#ended && this.intact
  }

  /** All that is kept, as a body that leaves the running attempt's alone. */
  duplicate(): Body {
    const copy = new Body({ pull() {}, cancel() {} }, this.#origin.length)
    for (const chunk of this.#kept ?? []) copy.push(chunk)
    copy.end(this.#origin.trailers)
    return copy
  }

  /** The body from its start: what was kept, and then the rest as it arrives. */
  open(): Body {
    const copy = new Body({ pull: () => this.#pull(), cancel: (reason) => this.#detach(reason) }, this.#origin.length)
    this.#copy = copy
    let hasRoom = true
    for (const chunk of this.#kept ?? []) hasRoom = copy.push(chunk)
    if (this.#size > this.#limit) this.#kept = undefined
    if (this.#ended) copy.end(this.#origin.trailers)
    else if (this.#reading && hasRoom) this.#origin.resume()
    return copy
  }

  /** Breaks off an attempt that is still sending, as one may be whose upstream answered early. */
  interrupt(): void {
    const copy = this.#copy
    this.#copy = undefined
    copy?.fail(new GatewayError('client_closed', { cause: 'The attempt was given up for a retry' }))
  }

  /** Frees what was kept. An attempt that is still sending gets the rest; otherwise nobody will. */
  release(): void {
    this.#kept = undefined
    if (this.#copy === undefined) this.#origin.cancel()
  }

  #pull(): void {
    if (this.#reading) {
      this.#origin.resume()
      return
    }
    this.#reading = true
    this.#origin.pipe({
      write: (chunk) => this.#pass(chunk),
      end: (trailers) => {
        this.#ended = true
        this.#copy?.end(trailers)
      },
      fail: (error) => {
        this.#kept = undefined
        this.#copy?.fail(error)
      },
    })
  }

  #pass(chunk: Buffer): boolean {
    this.#kept?.push(chunk)
    this.#size += chunk.length
    // Between attempts a replay may have been promised, so this one chunk is kept whatever its size.
    if (this.#copy === undefined) return false
    if (this.#size > this.#limit) this.#kept = undefined
    return this.#copy.push(chunk)
  }

  #detach(reason: GatewayError | undefined): void {
    this.#copy = undefined
    if (!this.intact) this.#origin.cancel(reason)
  }
}
