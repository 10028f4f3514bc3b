import type { ServerResponse } from 'node:http'
import type { Body, BodySink } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import type { Exchange } from '../exchange.js'
import type { StallWatch } from '../stall-watch.js'

/** A write shows progress only when all of it has left, so a slow client would seem to stall on a larger one. */
export const LARGEST_WRITE = 256 * 1024

/** Writes a body after its head, no faster than the client takes it. */
export class ResponseWriter implements BodySink {
  readonly #exchange: Exchange
  readonly #outgoing: ServerResponse
  readonly #stall: StallWatch
  readonly #body: Body
  #unwritten: Buffer | undefined
  #ended = false

  constructor(exchange: Exchange, outgoing: ServerResponse, stall: StallWatch, body: Body) {
    this.#exchange = exchange
    this.#outgoing = outgoing
    this.#stall = stall
    this.#body = body
  }

  write(chunk: Buffer): boolean {
    if (this.#exchange.bytesOut + chunk.length > (this.#body.length ?? Infinity)) {
      this.#failOnLength()
      return false
    }
    const piece = chunk.length > LARGEST_WRITE ? chunk.subarray(0, LARGEST_WRITE) : chunk
    this.#exchange.bytesOut += piece.length
    const recycle = piece === chunk ? this.#body.recycle : undefined
    const hasRoom = this.#outgoing.write(piece, recycle && (() => recycle(chunk)))
    if (!hasRoom) this.#stall.awaitReading()
    if (piece === chunk) return hasRoom
    if (hasRoom) return this.write(chunk.subarray(LARGEST_WRITE))
    this.#unwritten = chunk.subarray(LARGEST_WRITE)
    return false
  }

  /** The client has taken all that was written. */
  resume(): void {
    const rest = this.#unwritten
    this.#unwritten = undefined
    const hasRoom = rest === undefined || this.write(rest)
    if (rest !== undefined && this.#ended) this.end(this.#body.trailers)
    else if (hasRoom) this.#body.resume()
  }

  end(trailers: HeaderList | undefined): void {
    this.#ended = true
    if (this.#unwritten !== undefined) return
    if (this.#exchange.bytesOut < (this.#body.length ?? 0)) {
      this.#failOnLength()
      return
    }
    try {
      if (trailers !== undefined) this.#outgoing.addTrailers([...trailers])
      this.#outgoing.end()
      if (this.#outgoing.writableLength > 0) this.#stall.awaitReading()
    } catch (thrown) {
      this.fail(GatewayError.from(thrown))
    }
  }

  fail(error: GatewayError): void {
    this.#exchange.fail(error)
  }

  /** Too much would be read as the next response, and too little would leave the client waiting. */
  #failOnLength(): void {
    this.fail(new GatewayError('bad_response', { cause: 'The body does not have the length that was declared' }))
  }
}
