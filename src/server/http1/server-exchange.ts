import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import { HeaderList } from '../../http/header-list.js'
import { type HttpResponse, isBodiless } from '../../http/messages.js'
import { completeRequest, openRequest } from '../client-request.js'
import { ServerExchange } from '../exchange.js'
import type { Peer } from '../forwarding.js'
import { RequestFields } from '../request-fields.js'
import { clientFields, passesToClient } from '../response-fields.js'
import type { ServerState } from '../server-state.js'
import type { StallTimer } from '../stall-timer.js'
import { checkedValue, headLines, setHead } from './heads.js'
import { checkHead } from './refusals.js'
import { RequestBody } from './request-body.js'
import type { RequestLineRetry } from './request-line-retry.js'
import { LARGEST_WRITE, ResponseWriter } from './response-writer.js'
import { openTunnel } from './tunnel.js'

/** What an exchange needs of the connection that it runs on. */
export interface ExchangeConnection {
  readonly state: ServerState
  readonly peer: Peer
  /** The underlying TCP socket, also under TLS. */
  readonly tcp: Socket
  readonly stall: StallTimer
  readonly lineRetry: RequestLineRetry
  /** The value of the `Keep-Alive` field, if the idle timeout is finite and at least a second. */
  readonly keepAliveHint: string | undefined
  /** `limits.headerCount` */
  readonly maxFields: number
}

/** Discarding an unwanted upload of up to this size is cheaper than opening a new connection. */
const SMALL_UPLOAD = 64 * 1024
/** Up to this size, a body is cheaper to copy into the head's text than to write beside it. */
const SMALL_BODY = 8 * 1024

export class Http1ServerExchange extends ServerExchange {
  readonly incoming: IncomingMessage
  readonly outgoing: ServerResponse
  /** Whether the head that was sent told the client that it may send another request. */
  keepsConnection = false
  readonly #connection: ExchangeConnection
  readonly #isHttp11: boolean
  #requestBody: RequestBody | undefined
  #writer: ResponseWriter | undefined
  #expectsContinue = false
  #isCloseDelimited = false

  /** For a request that could not be parsed, `target` is the error to respond with. */
  constructor(
    connection: ExchangeConnection,
    incoming: IncomingMessage,
    outgoing: ServerResponse,
    target: string | GatewayError,
  ) {
    const fields = new RequestFields(incoming.rawHeaders)
    super(
      openRequest(incoming.method ?? '', fields, connection.peer),
      connection.state,
      incoming.httpVersion ?? undefined,
    )
    this.incoming = incoming
    this.outgoing = outgoing
    this.#connection = connection
    this.#isHttp11 = incoming.httpVersion === '1.1'
    if (typeof target === 'string') this.#readHead(target, fields)
    else this.refuse(target)
  }

  get stall(): StallTimer {
    return this.#connection.stall
  }

  /** A destroyed socket has yet to emit `close`, which abandons the exchange. */
  override get isWaiting(): boolean {
    return super.isWaiting && !this.incoming.socket.destroyed
  }

  get bufferedBytes(): number {
    return this.#requestBody === undefined ? 0 : this.incoming.readableLength
  }

  get isWaitingForClient(): boolean {
    return this.outgoing.writableLength > 0
  }

  /** Answers with `error` instead of calling the handler, and ends the connection. */
  refuse(error: GatewayError): void {
    this.refusal ??= error
    this.outgoing.shouldKeepAlive = false
  }

  /** Sends `100 Continue` if the client expects it. A request that is refused before this call uploads nothing. */
  sendContinue(): void {
    if (!this.#expectsContinue || this.status !== undefined) return
    this.#expectsContinue = false
    this.outgoing.writeContinue()
  }

  onDrain(): void {
    this.#writer?.resume()
  }

  /** A half-close looks the same as a disconnect, so the response is aborted in a way that cannot pass for complete. */
  onClientEnd(): void {
    if (this.status !== 101 && !this.outgoing.writableEnded) this.abortResponse()
  }

  protected send(response: HttpResponse): void {
    const { status, headers, body, socket } = response
    if (status === 101 && socket !== undefined && this.request.upgrade !== undefined && this.incoming.complete) {
      this.#switchProtocols(response, socket)
    } else if (status < 200) {
      throw new GatewayError('bad_response', { cause: `Status ${status} cannot answer this request` })
    } else if (isBodiless(this.method, status)) {
      body?.cancel()
      const length = status === 204 ? undefined : (headers.get('content-length') ?? body?.length)
      this.#sendWhole(response, length, undefined)
    } else if (body === undefined) this.#sendWhole(response, 0, undefined)
    else this.#sendBody(response, body)
  }

  protected abortResponse(): void {
    const { socket } = this.incoming
    this.#writer = undefined
    // Node corks the socket until the next tick, and those writes would be lost. Node 26 corks the response as well.
    if (this.outgoing.writableCorked > 0) this.outgoing.uncork()
    socket.uncork()
    // When the close delimits the body, a normal close would tell the client that the body is complete.
    if (this.#isCloseDelimited && !socket.destroyed && !socket.writableEnded) this.#connection.tcp.resetAndDestroy()
    else socket.destroy()
  }

  protected releaseBody(reason: GatewayError | undefined): void {
    this.#requestBody?.release(reason)
  }

  #readHead(target: string, fields: RequestFields): void {
    const { request, incoming } = this
    const length = fields.contentLength === undefined ? undefined : Number(fields.contentLength)
    if (length === 0) request.body = Body.of('')
    else if (length !== undefined || fields.transferEncoding !== undefined) {
      this.#requestBody = new RequestBody(this, incoming, length, this.#connection.maxFields)
      request.body = this.#requestBody.body
    }
    try {
      fields.checkCount(this.#connection.maxFields)
      completeRequest(request, target, fields, this.#connection.peer, this.#connection.state)
      checkHead(incoming, fields)
    } catch (thrown) {
      this.refuse(GatewayError.from(thrown))
    }
    if (!this.#isHttp11) return
    this.#expectsContinue = fields.expect !== undefined
    request.onInterim = (status, headers) => this.#sendInterim(status, headers)
  }

  #sendInterim(status: number, headers: HeaderList): void {
    const { socket } = this.incoming
    // Skip 1xx responses for a client that is not reading, or they would pile up.
    if (this.status !== undefined || !socket.writable || socket.writableNeedDrain) return
    socket.write(`${headLines(status, undefined, headers)}\r\n`, 'latin1')
  }

  #switchProtocols({ statusText, headers }: HttpResponse, upstream: Duplex): void {
    const { socket } = this.incoming
    const fields = clientFields(headers, this.request.context.requestId, false)
    socket.write(`${headLines(101, statusText, new HeaderList(['Connection', 'Upgrade', ...fields]))}\r\n`, 'latin1')
    this.status = 101
    openTunnel(this, socket, upstream, this.stall)
  }

  #sendBody(response: HttpResponse, body: Body): void {
    const { recycle } = body
    const whole = body.peek()
    if (body.error !== undefined) throw body.error
    const length = body.trailers !== undefined && this.#isHttp11 ? undefined : (body.length ?? whole?.length)
    if (whole !== undefined && whole.length === length && length <= LARGEST_WRITE) {
      this.#sendWhole(response, length, whole)
      if (recycle !== undefined && length > SMALL_BODY) this.outgoing.on('finish', () => recycle(whole))
      return
    }
    const chunked = length === undefined && this.#isHttp11
    setHead(this.outgoing, this.#commitHead(response, length, chunked), chunked)
    this.#isCloseDelimited = length === undefined && !chunked
    // `flushHeaders` would encode the head as UTF-8.
    if (!body.ready) this.outgoing.write('', 'latin1')
    this.#writer = new ResponseWriter(this, this.outgoing, this.stall, body)
    body.pipe(this.#writer)
  }

  #sendWhole(response: HttpResponse, length: number | string | undefined, content: Buffer | undefined): void {
    const head = this.#commitHead(response, length, false)
    const isSmall = content !== undefined && content.length <= SMALL_BODY
    this.bytesOut = content?.length ?? 0
    setHead(this.outgoing, isSmall ? head + content.toString('latin1') : head, false)
    this.outgoing.end(isSmall ? undefined : content)
    if (this.outgoing.writableLength > 0) this.stall.awaitReading()
  }

  /** Records the status, decides whether to keep the connection alive, and returns the response head. */
  #commitHead(
    { status, statusText, headers }: HttpResponse,
    length: number | string | undefined,
    chunked: boolean,
  ): string {
    const { keepAliveHint } = this.#connection
    const isCloseDelimited = length === undefined && !this.#isHttp11
    const hasUnwantedUpload = this.#expectsContinue || (status >= 400 && this.#hasLargeUploadLeft())
    const keepsAlive = this.outgoing.shouldKeepAlive && !isCloseDelimited && !hasUnwantedUpload
    let head = headLines(status, statusText, headers, (name) => passesToClient(name, chunked))
    head += `X-Request-Id: ${checkedValue('X-Request-Id', this.request.context.requestId)}\r\n`
    if (length !== undefined) head += `Content-Length: ${checkedValue('Content-Length', length)}\r\n`
    if (chunked) head += 'Transfer-Encoding: chunked\r\n'
    if (keepsAlive && this.#isHttp11 && keepAliveHint) head += `Keep-Alive: ${keepAliveHint}\r\n`
    this.status = status
    this.keepsConnection = keepsAlive
    // The next request may be read before Node reports this response as sent.
    this.#connection.lineRetry.noteBoundary()
    return head + (keepsAlive ? 'Connection: keep-alive\r\n\r\n' : 'Connection: close\r\n\r\n')
  }

  #hasLargeUploadLeft(): boolean {
    if (this.#requestBody === undefined || this.incoming.complete) return false
    return (this.#requestBody.body.length ?? Infinity) - this.bytesIn > SMALL_UPLOAD
  }
}
