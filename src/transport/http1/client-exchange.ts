import type { Socket } from 'node:net'
import type { Client, Dispatcher } from 'undici'
import { AttemptError } from '../../http/attempt-error.js'
import { Body, type BodySource } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import { createResponse, isBodiless } from '../../http/messages.js'
import type { Lease } from '../../pool/types.js'
import type { CloseReason } from '../../telemetry/upstream-meter.js'
import type { Alarm } from '../../time/alarm.js'
import { afterReads } from '../../time/batch.js'
import { onSilence } from '../../time/node-timeouts.js'
import type { Call, Connection } from '../connection.js'
import { hasConnectionAuth, type TimeoutPhase, timeoutError } from '../exchange-rules.js'
import { recycle } from '../read-buffers.js'
import { classify, malformed } from './failures.js'
import { type ResponseHead, readHead } from './response-head.js'
import { dispatch, forgetStatedLength } from './undici/client.js'
import { editNextHead, splitFields } from './undici/request-head.js'
import { needsUpload, Upload, type UploadWatcher } from './upload.js'

/** What an exchange needs of its connection. */
export interface ExchangeConnection {
  readonly socket: Socket
  readonly client: Client
  readonly alarm: Alarm
  readonly writeFailed: boolean
  retire(reason: CloseReason): void
  /** Called as the request is written. Bytes that arrive earlier are no response, and end the connection. */
  expectResponse(method: string): void
  noteKeepAlive(hint: string | undefined): void
  prepareUpload(): void
  /** Removes the read tap, for a socket that an upgrade hands on. */
  untap(): void
  finish(lease: Lease<Connection>): void
}

const SETTLED = Promise.resolve()

/**
 * One HTTP/1.1 request to an upstream, and its response. It implements undici's callback handler, which is deprecated,
 * but is the only API that keeps the case, order and bytes of header fields and reports when the request is written.
 */
export class Http1ClientExchange implements Dispatcher.DispatchHandler, BodySource, UploadWatcher {
  readonly #connection: ExchangeConnection
  readonly #call: Call
  readonly #lease: Lease<Connection>
  #fieldLines = ''
  #upload: Upload | undefined
  #body: Body | undefined
  /** Bytes still to come of a body with a stated length. */
  #remaining = Infinity
  #endsWithConnection = false
  #resumeParser: (() => void) | undefined
  /** Pending while a response waits to be handed to the caller. */
  #delivered = SETTLED
  /** Set while a 101 waits for the end of the request's body, which the tunnel's bytes must follow. */
  #switchProtocols: (() => void) | undefined
  #written = false
  #writeBlocked = false
  #sent = false
  #receivedBytes = false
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
  }

  start(): void {
    const { request, path, host } = this.#call
    const { body } = request
    const { lines, forUndici } = splitFields(request.headers.raw, host)
    this.#fieldLines = lines
    // Servers disagree on whether an upgrade offer has a body, so one that declines may be out of step afterwards.
    const isOfferWithBody = request.upgrade !== undefined && body !== undefined && body.length !== 0
    if (isOfferWithBody || hasConnectionAuth(request.headers)) this.#connection.retire('max_requests')

    const whole = body?.peek()
    if (body !== undefined && needsUpload(whole, body)) {
      this.#connection.prepareUpload()
      this.#upload = new Upload(this.#connection.socket, body, this)
    }
    request.cancellation.subscribe(this.abort)
    if (body?.error !== undefined) this.abort(body.error)
    if (this.#finished) return
    dispatch(this.#connection.client, request, path, forUndici, this.#upload === undefined ? whole : undefined, this)
  }

  // From the connection

  noteBytes(): void {
    this.#receivedBytes = true
    this.#restartTimeout()
  }

  timeOut(): void {
    const phase = this.#timeoutPhase()
    if (phase !== undefined) this.#fail(timeoutError(phase, this.#call.timeouts), 'error')
  }

  onMalformed(error: GatewayError): void {
    this.#fail(error, 'error')
  }

  onSocketClosed(): void {
    // Until the response is complete, undici reports a close through `onError`.
    if (this.#responseComplete && !this.#finished) this.#closeSocket('peer')
    else if (this.#switchProtocols !== undefined && !this.#sent) {
      const cause = "the upstream closed after its 101, before the end of the request's body"
      this.#fail(new AttemptError('connection_reset', { written: true, cause }), 'error')
    }
  }

  // From the upload

  wrote(isLast: boolean): void {
    this.#sent = isLast
    this.#watchWrite()
    if (isLast && this.#switchProtocols !== undefined) void afterReads().then(this.#switchProtocols)
  }

  readonly abort = (reason: GatewayError): void => this.#fail(reason, 'aborted')

  // From undici

  onConnect(): void {
    this.#written = true
    this.#connection.expectResponse(this.#call.request.method)
    editNextHead(this.#connection.socket, this.#fieldLines, this.#upload?.framingLine)
    this.#upload?.prepare()
  }

  onRequestSent(): void {
    if (this.#upload === undefined) this.wrote(true)
    else if (!this.#finished) this.#upload.start()
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, statusText: string): boolean {
    if (this.#finished) return true
    const head = readHead(raw)
    if (status < 100 || status === 101) this.#fail(malformed(`the upstream answered with status ${status}`), 'error')
    else if (status < 200) this.#call.request.onInterim?.(status, head.headers)
    else {
      this.#resumeParser = resume
      this.#respond(status, statusText, head)
    }
    return true
  }

  onData(chunk: Buffer): boolean {
    if (this.#finished) return true
    this.#remaining -= chunk.length
    // Never pause on the last chunk: undici would mistake a following FIN for a truncated body.
    if (this.#body?.push(chunk) !== false || this.#remaining === 0 || this.#finished) return true
    this.#paused = true
    this.#restartTimeout()
    return false
  }

  onComplete(rawTrailers: string[] | null): void {
    if (this.#finished) return
    const { socket, writeFailed } = this.#connection
    // When a body is delimited by the close of the connection, undici mistakes a reset for its end.
    if (this.#endsWithConnection && (socket.errored !== null || writeFailed)) {
      const cause = socket.errored ?? 'the connection was reset'
      this.#fail(new AttemptError('connection_reset', { written: true, cause }), 'error')
      return
    }
    this.#responseComplete = true
    this.#streaming = this.#paused = false
    if (this.#sent && !this.#writeBlocked) this.#end()
    // After a 2xx the upstream may still read the upload. After any other status it has no use for the rest.
    else if (this.#accepted && !writeFailed) this.#restartTimeout()
    else this.#closeSocket('aborted')
    this.#body?.end(rawTrailers?.length ? readHead(rawTrailers as unknown as Buffer[]).headers : undefined)
  }

  onUpgrade(status: number, raw: Buffer[] | string[] | null): void {
    const head = readHead(raw as Buffer[])
    this.#connection.untap()
    this.#connection.retire('upgraded')
    if (this.#sent) this.#handOverSocket(status, head)
    else this.#switchProtocols = () => this.#handOverSocket(status, head)
  }

  onError(error: Error): void {
    const progress = { reused: this.#lease.reused, written: this.#written, receivedBytes: this.#receivedBytes }
    if (this.#finished) return
    const failure = classify(error, this.#connection.socket, progress)
    this.#fail(failure, failure instanceof AttemptError && failure.stale ? 'peer' : 'error')
  }

  // From the reader of the response's body

  pull(): void {
    if (!this.#paused) return
    this.#paused = false
    this.#restartTimeout()
    // undici's parsers are not re-entrant, and this call may come from inside one.
    queueMicrotask(() => this.#finished || this.#paused || this.#resumeParser?.())
  }

  cancel(): void {
    if (!this.#finished) this.#closeSocket('aborted')
  }

  #handOverSocket(status: number, { headers, upgrade = '' }: ResponseHead): void {
    if (this.#finished) return
    const { socket, alarm } = this.#connection
    const { timeouts } = this.#call
    this.#responded = this.#streaming = this.#paused = true
    this.#lease.markStreaming()
    // Only the socket's own timer sees the traffic of both directions.
    alarm.dispose()
    onSilence(socket, timeouts.stream, () => socket.destroy(timeoutError('stream', timeouts)))
    socket.allowHalfOpen = true
    if (socket.destroyed) this.#end()
    else socket.once('close', () => this.#finished || this.#end())
    this.#call.respond({ ...createResponse(status, headers.add('Upgrade', upgrade)), streaming: true, socket })
  }

  #respond(status: number, statusText: string, head: ResponseHead): void {
    const response = createResponse(status, head.headers)
    const { contentLength } = head
    response.statusText = statusText
    this.#accepted = status < 300
    // A 426 must name the protocol to upgrade to, so this hop-by-hop field is passed on (RFC 9110, 15.5.22).
    if (status === 426 && head.upgrade !== undefined) head.headers.add('Upgrade', head.upgrade)
    if (status === 304 && contentLength !== undefined) forgetStatedLength(this.#connection.socket)
    this.#connection.noteKeepAlive(head.keepAlive)
    if (!isBodiless(this.#call.request.method, status)) {
      const length = contentLength === undefined ? undefined : Number(contentLength)
      this.#remaining = length ?? Infinity
      this.#endsWithConnection = length === undefined && head.transferEncoding === undefined
      this.#body = response.body = new Body(this, length)
      // With chunked encoding one read can hold several pieces of the body, so its buffer cannot be recycled after the
      // first.
      if (head.transferEncoding === undefined) this.#body.recycle = recycle
      this.#streaming = response.streaming = head.isStream
    } else if (contentLength !== undefined && status !== 204) head.headers.add('Content-Length', contentLength)
    if (this.#streaming) {
      this.#lease.markStreaming()
      this.#restartTimeout()
    }
    this.#responded = true
    this.#delivered = afterReads().then(() => this.#call.respond(response))
  }

  /** The timeout that applies now. None does while the exchange waits for the client to send or to read. */
  #timeoutPhase(): TimeoutPhase | undefined {
    if (this.#paused) return undefined
    if (this.#streaming) return 'stream'
    if (this.#writeBlocked) return 'write'
    return this.#sent ? 'read' : undefined
  }

  #restartTimeout(): void {
    if (this.#finished) return
    const phase = this.#timeoutPhase()
    if (phase === undefined) this.#connection.alarm.silence()
    else this.#connection.alarm.ringIn(this.#call.timeouts[phase])
  }

  #watchWrite(): void {
    const { socket } = this.#connection
    if (this.#writeBlocked || this.#finished) return
    this.#writeBlocked = socket.writableLength > 0
    this.#restartTimeout()
    // An empty write completes when all before it have.
    if (this.#writeBlocked) socket.write('', (error) => this.#onFlushed(error))
    else if (this.#responseComplete && this.#sent) this.#end()
  }

  #onFlushed(error: Error | null | undefined): void {
    this.#writeBlocked = false
    if (!error) this.#watchWrite()
  }

  #fail(error: GatewayError, reason: CloseReason): void {
    if (this.#finished) return
    this.#closeSocket(reason, error)
    if (this.#responded) this.#body?.fail(error)
    else this.#call.fail(error)
  }

  #closeSocket(reason: CloseReason, error?: GatewayError): void {
    this.#connection.retire(reason)
    this.#connection.socket.destroy(error)
    this.#end()
  }

  #end(): void {
    this.#finished = true
    this.#call.request.cancellation.unsubscribe(this.abort)
    this.#upload?.stop()
    // undici decides whether to keep the socket only after its last callback.
    void this.#delivered.then(() => this.#connection.finish(this.#lease))
  }
}
