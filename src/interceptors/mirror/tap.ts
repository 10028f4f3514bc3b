import { Body, type BodySink, type BodySource } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import type { Slot } from './copies.js'

/** Records a body on its way to its reader, who alone sets the pace. */
export class Tap implements BodySource, BodySink {
  /** Stands in for the original. */
  readonly passing: Body
  /** The copy, once all of it has come; `undefined` if it broke, was too large or found no room. */
  readonly recorded: Promise<Body | undefined>
  readonly #original: Body
  readonly #maxSize: number
  readonly #slot: Slot
  #deliver: (copy: Body | undefined) => void = () => {}
  /** One buffer, since many small chunks take far more memory than their bytes. Unset once the recording is over. */
  #buffer: Buffer | undefined = Buffer.alloc(0)
  #size = 0
  #hasReader = true
  #readsAhead = false

  constructor(original: Body, maxSize: number, slot: Slot) {
    this.passing = new Body(this, original.length)
    this.recorded = new Promise((resolve) => {
      this.#deliver = resolve
    })
    this.#original = original
    this.#maxSize = Math.min(maxSize, original.length ?? maxSize)
    this.#slot = slot
  }

  /** Reads on for the copy's sake, if nobody else is reading. A reader that comes later still gets all. */
  finish(): void {
    this.#readsAhead = !this.#hasReader || !this.passing.touched
    if (this.#readsAhead && this.#buffer !== undefined) this.pull()
  }

  /** Gives up the copy. The reader gets the rest all the same. */
  stop(): void {
    this.#conclude(undefined)
    if (!this.#hasReader) this.#original.cancel()
  }

  pull(): void {
    if (this.#original.touched) this.#original.resume()
    else this.#original.pipe(this)
  }

  cancel(reason: GatewayError | undefined): void {
    this.#hasReader = false
    if (this.#buffer === undefined) this.#original.cancel(reason)
    // Not yet: the response may turn out to be a refusal, and then the client is not to be asked for its body.
    else if (this.#original.touched) this.pull()
  }

  write(chunk: Buffer): boolean {
    const hasRoom = this.passing.push(chunk)
    if (this.#buffer !== undefined && !this.#record(this.#buffer, chunk)) this.stop()
    return hasRoom || (this.#readsAhead && this.#buffer !== undefined)
  }

  end(trailers: HeaderList | undefined): void {
    const isWhole = this.#size === (this.#original.length ?? this.#size)
    const content = isWhole ? this.#buffer?.subarray(0, this.#size) : undefined
    this.#conclude(content && Body.of(content, trailers?.clone()))
    this.passing.end(trailers)
  }

  fail(error: GatewayError): void {
    this.#conclude(undefined)
    this.passing.fail(error)
  }

  /** Says whether there was room. */
  #record(buffer: Buffer, chunk: Buffer): boolean {
    const size = this.#size + chunk.length
    if (size > this.#maxSize) return false
    let target = buffer
    if (size > buffer.length) {
      const capacity = Math.min(Math.max(size, 2 * buffer.length), this.#maxSize)
      if (!this.#slot.reserve(capacity - buffer.length)) return false
      target = this.#buffer = Buffer.allocUnsafe(capacity)
      buffer.copy(target, 0, 0, this.#size)
    }
    this.#size += chunk.copy(target, this.#size)
    return true
  }

  #conclude(copy: Body | undefined): void {
    this.#buffer = undefined
    this.#deliver(copy)
  }
}
