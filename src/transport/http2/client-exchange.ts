import { type ClientHttp2Session, type ClientHttp2Stream, constants } from 'node:http2'
import { Body, type BodySource } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { createResponse, isBodiless } from '../../http/messages.js'
import type { Lease } from '../../pool/types.js'
import type { CloseReason } from '../../telemetry/upstream-meter.js'
import { Alarm } from '../../time/alarm.js'
import type { Clock } from '../../time/clock.js'
import type { Call, Connection } from '../connection.js'
import { isStreamType, type TimeoutPhase, timeoutError } from '../exchange-rules.js'
import { malformed } from '../http1/failures.js'
import { classify, type Goaway, REQUEST_ERRORS } from './failures.js'
import { type ReceivedFields, readFields, requestHead, sendFields } from './fields.js'
import type { Liveness } from './liveness.js'
import { openStream } from './open-stream.js'
import { readStream, resumeStream, type StreamConsumer } from './stream-reader.js'
import { fitsOneWrite, StreamWriter, type WriterWatcher } from './stream-writer.js'

/** What an exchange needs of its connection. */
export interface ExchangeConnection {
  readonly session: ClientHttp2Session
  readonly clock: Clock
  readonly maxHeaderSize: number
  readonly goaway: Goaway | undefined
  readonly liveness: Liveness
  /** Whether it runs several requests, or did when its session ended. */
  readonly isShared: boolean
  retire(reason: CloseReason): void
  finish(lease: Lease<Connection>): void
}

/** One HTTP/2 request to an upstream, and its response. */
export class Http2ClientExchange implements BodySource, StreamConsumer, WriterWatcher {
  readonly #connection: ExchangeConnection
  readonly #call: Call
  readonly #lease: Lease<Connection>
  readonly #alarm: Alarm
  #stream: ClientHttp2Stream | undefined
  #upload: StreamWriter | undefined
  #body: Body | undefined
  #trailers: HeaderList | undefined
  /** Body chunks that arrived before the `response` event, which Node emits a tick late. */
  #earlyChunks: Buffer[] | undefined
  #receivedHead = false
  #responded = false
  #accepted = false
  /** Whether the response is complete, so that only the upload remains. */
  #responseComplete = false
  #streaming = false
  #paused = false
  #finished = false

  constructor(connection: ExchangeConnection, call: Call, lease: Lease<Connection>) {
    this.#connection = connection
    this.#call = call
    this.#lease = lease
    this.#alarm = new Alarm(connection.clock, () => this.#timeOut())
  }

  start(): void {
    const { body, cancellation } = this.#call.request
    const whole = body?.peek()
    cancellation.subscribe(this.abort)
    if (body?.error !== undefined) this.abort(body.error)
    if (this.#finished) return
    try {
      this.#stream = this.#open(body, whole)
    } catch (cause) {
      this.#fail(REQUEST_ERRORS.unwritable(cause))
      return
    }
    this.#connection.liveness.noteRequest()
    readStream(this.#stream, this)
    this.#stream.on('headers', this.#onInterim).on('response', this.#onResponse).on('trailers', this.#onTrailers)
    this.#upload = body && new StreamWriter(this.#stream, body, this, REQUEST_ERRORS)
    this.#upload?.start(whole)
    this.progressed()
  }

  // From the stream

  data(chunk: Buffer): boolean {
    if (this.#finished) return true
    this.#connection.liveness.noteFrame()
    if (!this.#responded) this.#earlyChunks = [...(this.#earlyChunks ?? []), chunk]
    else if (this.#body?.push(chunk) === false) this.#paused = true
    this.progressed()
    return !this.#paused
  }

  ended(whole: boolean): void {
    if (this.#finished) return
    const { session, goaway } = this.#connection
    if (whole && this.#responded) {
      this.#complete()
      return
    }
    const { request } = this.#call
    const end = {
      request,
      reused: this.#lease.reused,
      receivedHead: this.#receivedHead,
      lost: session.destroyed,
      shared: this.#connection.isShared,
      goaway,
    }
    const error = classify(this.#stream as ClientHttp2Stream, end)
    // The next attempt must not use the connection that refused this one.
    if (!error.written) this.#connection.retire('peer')
    this.#fail(error)
  }

  // From the upload

  /** Restarts the timeout. */
  progressed(): void {
    if (this.#finished) return
    const phase = this.#timeoutPhase()
    if (this.#responseComplete && this.#upload?.sent) this.#end(false)
    else if (phase === undefined) this.#alarm.silence()
    else this.#alarm.ringIn(this.#call.timeouts[phase])
  }

  readonly abort = (reason: GatewayError): void => {
    const graceMs = reason.code === 'total_timeout' ? 0 : this.#call.timeouts.connect
    if (!this.#finished && this.#connection.liveness.isUnansweredFor(graceMs)) this.#connection.retire('aborted')
    this.#fail(reason)
  }

  // From the reader of the response's body

  pull(): void {
    if (!this.#paused || this.#finished) return
    this.#paused = false
    this.progressed()
    resumeStream(this.#stream as ClientHttp2Stream)
  }

  cancel(): void {
    if (!this.#finished) this.#end(true)
  }

  #open(body: Body | undefined, whole: Buffer | undefined): ClientHttp2Stream {
    const small = body !== undefined && fitsOneWrite(body, whole)
    const end = body === undefined ? 'head' : small ? 'write' : 'trailers'
    const head = requestHead(this.#call, small ? whole.length : body?.length)
    return sendFields(head, (fields) => openStream(this.#connection.session, fields, end))
  }

  readonly #onInterim = (_: unknown, _flags: number, raw: string[] = []): void => {
    const head = this.#readHead(raw)
    if (head !== undefined && head.status !== 100) this.#call.request.onInterim?.(head.status, head.headers)
  }

  readonly #onTrailers = (_: unknown, _flags: number, raw: string[] = []): void => {
    this.#trailers = this.#readHead(raw)?.headers
  }

  readonly #onResponse = (_: unknown, flags: number, raw: string[] = []): void => {
    const head = this.#readHead(raw)
    if (head === undefined) return
    const { status, headers, contentLength } = head
    const response = createResponse(status, headers)
    if ((flags & constants.NGHTTP2_FLAG_END_STREAM) === 0 && !isBodiless(this.#call.request.method, status)) {
      // An HTTP/1.1 client can get trailers only on a body of unknown length. Node still enforces the stated length.
      const length = contentLength === undefined || headers.has('trailer') ? undefined : Number(contentLength)
      this.#body = response.body = new Body(this, length)
      this.#streaming = response.streaming = isStreamType(headers.get('content-type') ?? '')
    } else if (contentLength !== undefined && status !== 204) headers.add('content-length', contentLength)
    if (this.#streaming) this.#lease.markStreaming()
    this.#responded = true
    this.#accepted = status < 300
    this.progressed()
    if (this.#earlyChunks !== undefined) this.#body?.push(Buffer.concat(this.#earlyChunks.splice(0)))
    this.#call.respond(response)
  }

  #complete(): void {
    const stream = this.#stream as ClientHttp2Stream
    if (this.#upload?.sent !== false) this.#end(false)
    else if (!this.#accepted || stream.closed) this.#end(true)
    else {
      // After a 2xx the upstream may still read the upload. If it wants no more, it resets the stream.
      this.#responseComplete = true
      this.#streaming = this.#paused = false
      const onReset = (): void => this.cancel()
      stream.on('aborted', () => queueMicrotask(onReset)).on('close', onReset)
      this.progressed()
    }
    this.#body?.end(this.#trailers)
  }

  /**
   * Reads a head or the trailers. Returns `undefined` if the exchange has finished, or fails because they are too
   * large.
   */
  #readHead(raw: string[]): ReceivedFields | undefined {
    const { liveness, maxHeaderSize } = this.#connection
    const fields = readFields(raw)
    this.#receivedHead = true
    liveness.noteFrame()
    this.progressed()
    // Node enforces the limit only on streams that start after the upstream has acknowledged the setting.
    if (fields.size > maxHeaderSize) this.#fail(malformed(`a head was too large: over ${maxHeaderSize} bytes`))
    return this.#finished ? undefined : fields
  }

  /** The timeout that applies now. None does while the exchange waits for the client to send or to read. */
  #timeoutPhase(): TimeoutPhase | undefined {
    if (this.#paused) return undefined
    if (this.#streaming) return 'stream'
    if (this.#upload === undefined || this.#upload.sent) return 'read'
    return this.#upload.blocked ? 'write' : undefined
  }

  #timeOut(): void {
    const phase = this.#timeoutPhase()
    if (phase === undefined) return
    const { timeouts } = this.#call
    if (this.#connection.liveness.isSilentFor(timeouts[phase])) this.#connection.retire('error')
    this.#fail(timeoutError(phase, timeouts))
  }

  #fail(error: GatewayError): void {
    if (this.#finished) return
    this.#end(true)
    if (this.#responded) this.#body?.fail(error)
    else this.#call.fail(error)
  }

  #end(reset: boolean): void {
    this.#finished = true
    this.#alarm.dispose()
    this.#call.request.cancellation.unsubscribe(this.abort)
    this.#upload?.stop()
    if (reset) {
      this.#stream?.close(constants.NGHTTP2_CANCEL)
      // Otherwise Node never frees a stream that was closed in the middle of a write.
      this.#stream?.destroy()
    }
    this.#connection.finish(this.#lease)
  }
}
