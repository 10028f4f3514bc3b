import { constants, type ServerHttp2Stream, type ServerStreamResponseOptions } from 'node:http2'
import { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import { HeaderList } from '../../http/header-list.js'
import { type HttpResponse, isBodiless } from '../../http/messages.js'
import type { Timer } from '../../time/clock.js'
import { fieldsOf, sendFields } from '../../transport/http2/fields.js'
import {
  fitsOneWrite,
  StreamWriter,
  type WriteErrors,
  type WriterWatcher,
} from '../../transport/http2/stream-writer.js'
import { completeRequest, openRequest } from '../client-request.js'
import { ServerExchange } from '../exchange.js'
import type { Peer } from '../forwarding.js'
import { clientFields } from '../response-fields.js'
import type { ServerState } from '../server-state.js'
import { StallTimer } from '../stall-timer.js'
import { grpcFailureHead, grpcTrailers, isGrpc } from './grpc.js'
import { RequestHead } from './request-head.js'
import { StreamBody } from './stream-body.js'

/** What an exchange needs of the connection that it runs on. */
export interface ExchangeSession {
  readonly state: ServerState
  readonly peer: Peer
  /** `byClient`: the client reset the stream while its exchange was running. */
  streamClosed(exchange: Http2ServerExchange, byClient: boolean): void
}

/** How long an upload may go on after its response. Some clients lose a response that a reset follows closely. */
const LINGER_MS = 1000

/** Flow control does not apply to heads, so 1xx responses would pile up for a client that is not reading. */
const MAX_INTERIM_RESPONSES = 16

/** These seldom have a body, so a stream that is still open is most likely about to end with an empty DATA frame. */
const USUALLY_BODILESS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'DELETE', 'OPTIONS', 'TRACE'])
/** How long such a request waits for that frame. Its client may instead keep the stream open until the response. */
const END_OF_STREAM_WAIT_MS = 250

const RESPONSE_ERRORS: WriteErrors = {
  unwritable: (cause) => new GatewayError('bad_response', { cause }),
  wrongLength: () => new GatewayError('bad_response', { cause: 'The body does not have the length that was declared' }),
}

/** One request and its response, on one of a client's streams. */
export class Http2ServerExchange extends ServerExchange implements WriterWatcher {
  readonly stall: StallTimer
  isOver = false
  readonly #owner: ExchangeSession
  readonly #stream: ServerHttp2Stream
  readonly #isGrpc: boolean
  #upload: StreamBody | undefined
  #writer: StreamWriter | undefined
  #linger: Timer | undefined
  /** Set while the request waits to learn whether it has a body. */
  #endWait: Timer | undefined
  #hasWaited = false
  #expectsContinue: boolean
  /** Whether the response ends with its last write, and not with trailers. */
  #isOneWrite = true
  #interimResponses = 0
  #sent = false
  #closed = false

  constructor(owner: ExchangeSession, stream: ServerHttp2Stream, raw: string[]) {
    const { state, peer } = owner
    const head = new RequestHead(raw)
    const { fields } = head
    super(openRequest(head.method, fields, peer), state, '2')
    const { request } = this
    this.#owner = owner
    this.#stream = stream
    this.#isGrpc = isGrpc(request.headers)
    this.#expectsContinue = fields.expect !== undefined
    this.stall = new StallTimer(state.clock, state.settings.timeouts.stall, (detail) => this.#onStall(detail))
    request.onInterim = (status, headers) => {
      if (++this.#interimResponses <= MAX_INTERIM_RESPONSES) this.#sendInterim(status, headers)
    }
    this.#watchStream()

    const length = fields.contentLength === undefined ? undefined : Number(fields.contentLength)
    if (!stream.endAfterHeaders) {
      // An HTTP/1.1 upstream can get trailers only on a body of unknown length. Node still enforces the declared
      // length.
      this.#upload = new StreamBody(this, stream, request.headers.has('trailer') ? undefined : length)
    }
    request.body = this.#upload?.body ?? (length === 0 ? Body.of('') : undefined)
    try {
      head.check(state.settings.limits.headerSize)
      fields.checkCount(state.settings.limits.headerCount)
      completeRequest(request, head.path, fields, peer, state)
    } catch (thrown) {
      this.refuse(GatewayError.from(thrown))
    }
  }

  get bufferedBytes(): number {
    return this.bytesIn
  }

  get isWaitingForClient(): boolean {
    return this.#writer?.blocked === true
  }

  /** Answers with `error` instead of calling the handler. */
  refuse(error: GatewayError): void {
    this.refusal ??= error
  }

  override run(): void {
    const upload = this.#upload
    // A gRPC call with no message must keep its empty DATA frame.
    if (upload === undefined || this.bytesIn > 0 || this.#isGrpc || this.refusal !== undefined) super.run()
    else if (upload.isWhole) {
      // Forwarded as a body of unknown length, it would be chunked, which many servers refuse on a GET.
      if (upload.body.length === undefined && upload.body.trailers === undefined) this.request.body = undefined
      super.run()
    } else if (this.isWaiting && this.#mayEndEmpty(upload)) {
      this.#hasWaited = true
      this.#endWait = this.#owner.state.clock.deadline(END_OF_STREAM_WAIT_MS, () => this.#stopWaiting())
    } else super.run()
  }

  override finish(): void {
    this.isOver = true
    this.#endWait?.cancel()
    super.finish()
  }

  /** Called when the stream has closed, for any reason. */
  onClosed(): void {
    if (this.#closed) return
    this.#closed = true
    const stream = this.#stream
    // A stream closes when its last frame is made, which is before Node reports that write as done.
    const endedWell = this.#isOneWrite && this.status !== undefined && stream.rstCode === constants.NGHTTP2_NO_ERROR
    const byClient = !this.isOver && !this.#sent && !endedWell
    if (byClient) this.abandon(malformed(stream))
    else this.finish()
    this.#writer?.stop()
    this.#linger?.cancel()
    this.stall.dispose()
    // Node would leak a stream that was closed in the middle of a write.
    stream.destroy()
    this.#owner.streamClosed(this, byClient)
  }

  // Called by the request body

  /** Sends `100 Continue` if the client expects it. A request that is refused before this call uploads nothing. */
  sendContinue(): void {
    if (!this.#expectsContinue) return
    this.#expectsContinue = false
    this.#sendInterim(100, new HeaderList())
  }

  onUploadProgress(): void {
    if (this.#endWait !== undefined) this.#stopWaiting()
    this.stall.sent()
    // A streaming gRPC client may be silent for long, which is no stall. `timeouts.stream` bounds that silence.
    if (this.#upload?.isAwaited && !(this.#isGrpc && this.isStream) && !this.#closed) this.stall.awaitSending()
  }

  // Called by the response writer

  progressed(): void {
    const writer = this.#writer as StreamWriter
    this.bytesOut = writer.written
    if (this.#closed) return
    this.stall.read()
    if (writer.blocked) this.stall.awaitReading()
    else if (writer.sent) this.#onSent()
  }

  abort(error: GatewayError): void {
    if (this.isOver) this.#reset(constants.NGHTTP2_INTERNAL_ERROR)
    else this.fail(error)
  }

  protected send(response: HttpResponse): void {
    const { status, headers, body, error } = response
    if (this.#isGone) this.abandon(malformed(this.#stream))
    else if (status < 200 || status > 599) {
      throw new GatewayError('bad_response', { cause: `Status ${status} cannot answer an HTTP/2 request` })
    } else if (this.#isGrpc && error !== undefined) {
      body?.cancel()
      this.#sendHeadOnly(200, grpcFailureHead(headers, error), undefined)
      // gRPC sends 200 on the wire, but the log and the metrics need the error's own status.
      this.status = status
    } else if (isBodiless(this.method, status)) {
      body?.cancel()
      this.#sendHeadOnly(status, headers, status === 204 ? undefined : (headers.get('content-length') ?? body?.length))
    } else if (body === undefined || status === 205) {
      body?.cancel()
      this.#sendHeadOnly(status, headers, 0)
    } else this.#sendBody(response, body)
  }

  protected abortResponse(error: GatewayError): void {
    const writer = this.#writer
    const isStalled = error.code === 'client_timeout' && this.isWaitingForClient
    if (this.#isGrpc && writer?.sent === false && !this.#isOneWrite && !isStalled) writer.endWith(grpcTrailers(error))
    else this.#reset(error.code === 'client_timeout' ? constants.NGHTTP2_CANCEL : constants.NGHTTP2_INTERNAL_ERROR)
  }

  protected releaseBody(reason: GatewayError | undefined): void {
    this.#upload?.release(reason)
  }

  get #isGone(): boolean {
    return this.#stream.closed || this.#stream.destroyed
  }

  #mayEndEmpty({ body }: StreamBody): boolean {
    return body.length === undefined && USUALLY_BODILESS.has(this.method) && !this.#expectsContinue && !this.#hasWaited
  }

  #stopWaiting(): void {
    this.#endWait?.cancel()
    this.#endWait = undefined
    if (this.isWaiting) this.#owner.state.admission.add(this)
  }

  #watchStream(): void {
    const stream = this.#stream
    const onClosed = (): void => this.onClosed()
    // After a reset with NO_ERROR, Node emits `close` only once pending writes are sent, which they never are.
    stream.on('end', () => stream.closed && onClosed()).on('close', onClosed)
    // The error code is read from `rstCode` when the stream closes.
    stream.on('error', () => {}).resume()
    if (this.#isGone) process.nextTick(onClosed)
  }

  #sendInterim(status: number, headers: HeaderList): void {
    if (this.status !== undefined || this.#isGone) return
    const fields = fieldsOf(headers)
    fields[':status'] = String(status)
    sendFields(fields, (head) => this.#stream.additionalHeaders(head))
  }

  #sendHeadOnly(status: number, headers: HeaderList, length: number | string | undefined): void {
    this.#sendHead(status, headers, length, { endStream: true, waitForTrailers: false })
    // Wait until `send` has returned, so that the final status is set when the exchange is reported.
    process.nextTick(() => this.#onSent())
  }

  #sendBody({ status, headers }: HttpResponse, body: Body): void {
    const whole = body.peek()
    if (body.error !== undefined) throw body.error
    const isOneWrite = fitsOneWrite(body, whole)
    this.#sendHead(status, headers, body.length ?? (isOneWrite ? whole.length : undefined), {
      // Node would add this key to its copy of the options, which in Node 20 makes a new hidden class each time.
      endStream: false,
      waitForTrailers: !isOneWrite,
    })
    this.#isOneWrite = isOneWrite
    this.#writer = new StreamWriter(this.#stream, body, this, RESPONSE_ERRORS)
    this.#writer.start(whole)
    this.progressed()
    if (this.#isGrpc) this.onUploadProgress()
  }

  #sendHead(
    status: number,
    headers: HeaderList,
    length: number | string | undefined,
    options: ServerStreamResponseOptions,
  ): void {
    const { requestId } = this.request.context
    const fields = fieldsOf(new HeaderList(clientFields(headers, requestId, options.waitForTrailers === true)))
    fields[':status'] = String(status)
    // With a Content-Length, a failing gRPC call could not end early with its status in the trailers.
    if (length !== undefined && !this.#isGrpc) fields['content-length'] = String(length)
    sendFields(fields, (head) => this.#stream.respond(head, options))
    this.status = status
  }

  #onSent(): void {
    if (this.#sent || this.#closed) return
    this.#sent = true
    const body = this.#upload?.body
    // An upstream that has already responded may still be reading the request body.
    if (body?.isBeingRead) body.whenSettled(() => process.nextTick(() => this.#finishAfterResponse()))
    else this.#finishAfterResponse()
  }

  #finishAfterResponse(): void {
    this.finish()
    if (this.#closed) return
    const { clock } = this.#owner.state
    // NO_ERROR asks the client to stop sending, and to keep the response (RFC 9113, 8.1).
    if (this.#upload?.isWhole === false)
      this.#linger = clock.deadline(LINGER_MS, () => this.#reset(constants.NGHTTP2_NO_ERROR))
    // Only the last frame is left for the client to read.
    else this.stall.awaitReading()
  }

  #onStall(detail: string): void {
    if (this.isOver) this.#reset(constants.NGHTTP2_CANCEL)
    else this.fail(new GatewayError('client_timeout', { detail }))
  }

  #reset(code: number): void {
    this.#writer?.stop()
    this.#stream.close(code)
    this.#stream.destroy()
  }
}

/** Node resets a stream by itself when its body does not have the declared length, or its trailers break the rules. */
function malformed({ rstCode }: ServerHttp2Stream): GatewayError | undefined {
  if (rstCode !== constants.NGHTTP2_PROTOCOL_ERROR) return undefined
  return new GatewayError('bad_request', { cause: 'the stream broke the rules of HTTP/2, or had the wrong length' })
}
