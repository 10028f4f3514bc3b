import type { Http2Stream } from 'node:http2'
import type { Body } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import { BodyWriter } from '../body-writer.js'
import { LARGEST_WRITE } from '../exchange-rules.js'
import { fieldsOf, sendFields } from './fields.js'

interface WritableInternals {
  _writableState: { errored: Error | null }
}

const CLOSED_BEFORE_FINISH = new Error('The stream closed before its last write was reported')

export interface WriterWatcher {
  /** A write has started or completed. */
  progressed(): void
  abort(error: GatewayError): void
}

/**
 * The errors for a message that cannot be written. They blame the client for a request, the upstream for a response.
 */
export interface WriteErrors {
  unwritable(cause: unknown): GatewayError
  wrongLength(): GatewayError
}

/** Whether a complete body goes out in one write that also ends the stream. */
export function fitsOneWrite(body: Body, whole: Buffer | undefined): whole is Buffer {
  const isPlain = whole !== undefined && body.trailers === undefined
  return isPlain && whole.length <= LARGEST_WRITE && whole.length === (body.length ?? whole.length)
}

/**
 * Writes a body to an HTTP/2 stream, in either direction. Node ends a stream's writing before it resets it, which would
 * make a broken body look complete. So unless the body fits one write, the stream is opened with `waitForTrailers`, and
 * only the trailers end it.
 */
export class StreamWriter extends BodyWriter {
  /** Whether all of the message has gone out. */
  sent = false
  /** The bytes that the stream has been given. */
  written = 0
  readonly #stream: Http2Stream
  readonly #watcher: WriterWatcher
  readonly #errors: WriteErrors
  #pendingWrites = 0
  #endsAfterWrites = false
  #piped = false
  #stopped = false

  constructor(stream: Http2Stream, body: Body, watcher: WriterWatcher, errors: WriteErrors) {
    super(body, LARGEST_WRITE)
    this.#stream = stream
    this.#watcher = watcher
    this.#errors = errors
  }

  /** Whether the writer waits for the peer, and not for the body's source. */
  get blocked(): boolean {
    return !this.sent && (this.#pendingWrites > 0 || this.ended)
  }

  /** A body that is `whole` already is not consumed, so that it can be sent again if the stream is refused. */
  start(whole: Buffer | undefined): void {
    if (fitsOneWrite(this.body, whole)) {
      this.ended = true
      this.written = whole.length
      this.#stream.write(whole, (error) => this.#onOnlyWrite(error))
      this.#stream.end()
    } else if (whole === undefined) {
      this.#piped = true
      this.body.pipe(this)
    } else {
      this.write(whole)
      this.end(this.body.trailers)
    }
  }

  stop(): void {
    this.#stopped = true
    if (this.#piped) this.body.cancel()
  }

  fail(error: GatewayError): void {
    this.#watcher.abort(error)
  }

  protected writeSlice(slice: Buffer): boolean {
    if (!this.#isOpen) return false
    const wasBlocked = this.blocked
    this.#pendingWrites++
    this.written += slice.length
    const hasRoom = this.#stream.write(slice, this.#onWritten)
    if (!wasBlocked) this.#watcher.progressed()
    return hasRoom
  }

  protected writeEnd(): void {
    this.#endsAfterWrites = this.#pendingWrites > 0
    if (this.#endsAfterWrites || !this.#isOpen) return
    this.#stream.once('wantTrailers', () => this.#sendTrailers()).end()
    this.#watcher.progressed()
  }

  protected lengthError(): GatewayError {
    return this.#errors.wrongLength()
  }

  get #isOpen(): boolean {
    return !this.#stopped && this.#stream.writable
  }

  readonly #onWritten = (): void => {
    if (--this.#pendingWrites === 0 && this.#isOpen) {
      if (this.#endsAfterWrites) this.writeEnd()
      else this.resume()
    }
    this.#watcher.progressed()
  }

  /** Also called when the stream is destroyed with the write unsent. */
  #onOnlyWrite(error: Error | null | undefined): void {
    const stream = this.#stream as Http2Stream & WritableInternals
    // A stream closes when its last frame is made, so most responses get here destroyed. Unless the stream has an error
    // already, Node then makes one with a stack trace, for the callback of `end` that there might have been.
    if (stream.destroyed) stream._writableState.errored ??= CLOSED_BEFORE_FINISH
    else if (!error) this.#noteSent()
  }

  #sendTrailers(): void {
    const { trailers } = this
    try {
      sendFields(trailers === undefined ? {} : fieldsOf(trailers), (fields) => this.#stream.sendTrailers(fields))
      this.#noteSent()
    } catch (cause) {
      this.fail(this.#errors.unwritable(cause))
    }
  }

  #noteSent(): void {
    this.sent = true
    this.#watcher.progressed()
  }
}
