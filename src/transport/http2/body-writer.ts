import type { Http2Stream } from 'node:http2'
import type { Body, BodySink } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { LARGEST_WRITE } from '../exchange-rules.js'
import { fieldsOf, sendFields } from './fields.js'

const NOTHING = Buffer.alloc(0)

export interface WriterWatcher {
  /** The writing has moved on. */
  progressed(): void
  abort(error: GatewayError): void
}

/** What a message that cannot be written fails with: a request is the client's fault, a response the upstream's. */
export interface Faults {
  unwritable(cause: unknown): GatewayError
  wrongLength(): GatewayError
}

/** Whether a complete body goes out in one write that also ends the stream. */
export function fitsOneWrite(body: Body, whole: Buffer | undefined): whole is Buffer {
  const isPlain = whole !== undefined && body.trailers === undefined
  return isPlain && whole.length <= LARGEST_WRITE && whole.length === (body.length ?? whole.length)
}

/**
 * Writes a body to its stream. Node ends a stream's writing before it resets it, which would make a broken
 * body look whole; so unless the body fits one write, the stream must wait for trailers, and only those end it.
 */
export class BodyWriter implements BodySink {
  /** Whether all of it has gone out. */
  sent = false
  /** The bytes that the stream has been given. */
  written = 0
  readonly #stream: Http2Stream
  readonly #body: Body
  readonly #watcher: WriterWatcher
  readonly #faults: Faults
  #rest: Buffer = NOTHING
  #trailers: HeaderList | undefined
  #size = 0
  #writes = 0
  #piped = false
  #ended = false
  #stopped = false

  constructor(stream: Http2Stream, body: Body, watcher: WriterWatcher, faults: Faults) {
    this.#stream = stream
    this.#body = body
    this.#watcher = watcher
    this.#faults = faults
  }

  /** Whether it is the stream's reader that we wait for, and not the body's source. */
  get blocked(): boolean {
    return !this.sent && (this.#writes > 0 || this.#ended)
  }

  /** A body that is `whole` already stays untouched, so that it can go elsewhere if the stream is refused. */
  start(whole: Buffer | undefined): void {
    if (fitsOneWrite(this.#body, whole)) {
      this.#ended = true
      this.written = whole.length
      this.#stream.end(whole, () => this.#noteSent())
    } else if (whole === undefined) {
      this.#piped = true
      this.#body.pipe(this)
    } else {
      this.write(whole)
      this.end(this.#body.trailers)
    }
  }

  stop(): void {
    this.#stopped = true
    if (this.#piped) this.#body.cancel()
  }

  write(chunk: Buffer): boolean {
    this.#size += chunk.length
    if (this.#size > (this.#body.length ?? Infinity)) this.#failOnLength()
    const wasBlocked = this.blocked
    this.#rest = chunk
    const hasRoom = this.#flush()
    if (!wasBlocked) this.#watcher.progressed()
    return hasRoom
  }

  end(trailers: HeaderList | undefined): void {
    if (this.#size < (this.#body.length ?? 0)) this.#failOnLength()
    this.endWith(trailers)
  }

  /** Ends the stream after what has been written, however much of the body that is. */
  endWith(trailers: HeaderList | undefined): void {
    this.#trailers = trailers
    if (this.#ended) return
    this.#ended = true
    this.#stream.once('wantTrailers', () => this.#sendTrailers(this.#trailers))
    if (this.#writes > 0) return
    this.#flush()
    this.#watcher.progressed()
  }

  fail(error: GatewayError): void {
    this.#watcher.abort(error)
  }

  #flush(): boolean {
    if (this.#stopped || !this.#stream.writable) return false
    while (this.#rest.length > 0) {
      const slice = this.#rest.subarray(0, LARGEST_WRITE)
      this.#rest = this.#rest.subarray(slice.length)
      this.#writes++
      this.written += slice.length
      if (!this.#stream.write(slice, this.#onWritten)) return false
    }
    if (this.#ended) this.#stream.end()
    return true
  }

  readonly #onWritten = (): void => {
    if (--this.#writes === 0 && this.#flush() && !this.#ended) this.#body.resume()
    this.#watcher.progressed()
  }

  #sendTrailers(trailers: HeaderList | undefined): void {
    try {
      sendFields(trailers === undefined ? {} : fieldsOf(trailers), (fields) => this.#stream.sendTrailers(fields))
      this.#noteSent()
    } catch (cause) {
      this.fail(this.#faults.unwritable(cause))
    }
  }

  #noteSent(): void {
    this.sent = true
    this.#watcher.progressed()
  }

  #failOnLength(): void {
    this.fail(this.#faults.wrongLength())
  }
}
