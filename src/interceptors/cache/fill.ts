import { Body, type BodySink, type BodySource } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import type { Content } from './content.js'

/** A fill reports exactly one of `whole`, `unfit` and `broken`. */
export interface FillObserver {
  whole(): void
  /** It is too large, or has trailers. Its reader still gets all of it. */
  unfit(): void
  broken(error: GatewayError): void
  readerLeft(reason: GatewayError | undefined): void
}

/**
 * Reads a body into memory as fast as it comes, while one client reads it from there at its own pace. If it does not
 * fit, the rest passes through with backpressure.
 */
export class Fill implements BodySink, BodySource {
  /** For the client. */
  readonly body: Body
  readonly #source: Body
  readonly #limit: number
  readonly #observer: FillObserver
  /** Held until neither the filling nor the reader needs it. */
  #content: Content | undefined
  /** The chunk that did not fit. */
  #overflow: Buffer | undefined
  #sent = 0
  #filling = true
  #reading = true
  #hasRoom = true
  #ended = false

  /** Takes over the caller's hold on `content`. */
  constructor(source: Body, content: Content, limit: number, observer: FillObserver) {
    this.body = new Body(this, source.length)
    this.#source = source
    this.#content = content
    this.#limit = limit
    this.#observer = observer
  }

  write(chunk: Buffer): boolean {
    if (!this.#filling) return this.body.push(chunk)
    if (!this.#content?.append(chunk, this.#limit)) {
      this.#overflow = chunk
      this.#filling = false
      this.#observer.unfit()
    }
    this.#advance()
    return this.#filling || this.#isPassing
  }

  end(trailers: HeaderList | undefined): void {
    this.#ended = true
    if (this.#filling) {
      this.#filling = false
      this.#content?.resize(this.#content.size)
      if (trailers === undefined) this.#observer.whole()
      else this.#observer.unfit()
    }
    this.#advance()
  }

  fail(error: GatewayError): void {
    const wasFilling = this.#filling
    this.#filling = this.#reading = false
    if (wasFilling) this.#observer.broken(error)
    this.#advance()
    this.body.fail(error)
  }

  pull(): void {
    this.#hasRoom = true
    this.#advance()
    if (this.#isPassing) this.#source.resume()
  }

  cancel(reason: GatewayError | undefined): void {
    this.#reading = false
    if (this.#filling) this.#observer.readerLeft(reason)
    else this.#advance()
  }

  get #isPassing(): boolean {
    return this.#content === undefined && this.#hasRoom
  }

  #advance(): void {
    while (this.#reading && this.#hasRoom && this.#content !== undefined && this.#sent < this.#content.size) {
      const piece = this.#content.piece(this.#sent)
      this.#sent += piece.length
      this.#hasRoom = this.body.push(piece)
    }
    if (this.#filling || (this.#reading && this.#sent < (this.#content?.size ?? 0))) return
    const overflow = this.#overflow
    this.#content?.release()
    this.#content = this.#overflow = undefined
    if (overflow !== undefined) this.#hasRoom = this.body.push(overflow)
    if (!this.#reading) this.#source.cancel()
    else if (this.#ended) this.body.end(this.#source.trailers)
  }
}
