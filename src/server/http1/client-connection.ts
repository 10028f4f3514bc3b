import type { Socket } from 'node:net'
import { GatewayError } from '../../http/gateway-error.js'
import { IncomingMessage, ServerResponse } from '../../http/node-http.js'
import { Alarm } from '../../time/alarm.js'
import { systemClock, type Timer } from '../../time/clock.js'
import { splitTimeout } from '../../time/node-timeouts.js'
import type { AcceptedConnection } from '../accepted-connection.js'
import { badRequest } from '../client-request.js'
import type { Peer } from '../forwarding.js'
import { type OpenConnection, type OpenConnections, REFUSED_WAIT_MS } from '../open-connections.js'
import type { ServerState } from '../server-state.js'
import { StallTimer } from '../stall-timer.js'
import type { ClientMessage } from './client-message.js'
import { headTimeout, type ParserError, parserRefusal } from './refusals.js'
import { RequestLineRetry } from './request-line-retry.js'
import { type ExchangeConnection, Http1ServerExchange } from './server-exchange.js'

/**
 * How long unwanted input is read and discarded. Closing with unread bytes sends a TCP reset, which can lose the
 * response.
 */
const LINGER_MS = 10_000
/** Node parses pipelined requests as fast as they come, and keeps every one. */
const MAX_PIPELINED = 256

/** What a connection with no exchange is waiting for. */
type Awaited = 'request' | 'rest of head' | 'rest of body' | 'close'

/** One HTTP/1.1 connection: it runs its requests one after the other, and knows when and how to close. */
export class ClientConnection implements ExchangeConnection, OpenConnection {
  readonly state: ServerState
  readonly peer: Peer
  readonly tcp: Socket
  readonly stall: StallTimer
  readonly lineRetry: RequestLineRetry
  keepAliveHint: string | undefined
  maxFields = Infinity

  readonly #socket: Socket
  readonly #connections: OpenConnections
  readonly #alarm: Alarm
  /** If set, every request gets this error: the connection is over the limit, or is plain HTTP on a TLS port. */
  readonly #refusal: GatewayError | undefined
  /** The first is running. Pipelined requests wait, as they may depend on it (RFC 9112, 9.3.2). */
  readonly #exchanges: Http1ServerExchange[] = []
  #awaited: Awaited = 'request'
  #bytesReadWhenIdle: number
  #draining = false
  /** Set once no further request will be served. */
  #ignoresInput = false
  #ignored = 0
  #slowHead: Timer | undefined

  constructor(accepted: AcceptedConnection, state: ServerState, refusal?: GatewayError) {
    const { socket, tcp, peer, connections } = accepted
    const { idle, stall } = state.settings.timeouts
    this.state = state
    this.peer = peer
    this.tcp = tcp
    this.stall = new StallTimer(state.clock, stall, (detail) => this.#onStall(detail))
    this.lineRetry = new RequestLineRetry(socket, (error) => this.onError(error))
    this.#socket = socket
    this.#connections = connections
    // Bytes that were already consumed are a PROXY header, not the start of a request.
    this.#bytesReadWhenIdle = socket.bytesRead - socket.readableLength
    this.#alarm = new Alarm(state.clock, () => this.#onAlarm())
    this.reconfigure()

    const admission = connections.admit(this, accepted.overLimit)
    this.#refusal = typeof admission === 'object' ? admission : refusal
    socket.on('drain', () => this.#onDrain()).on('close', () => this.#onClose())
    socket.prependListener('end', () => this.#exchanges[0]?.onClientEnd())
    if (admission === 'drop') socket.destroy()
    else this.#await('request', admission === 'serve' ? idle : Math.min(idle, REFUSED_WAIT_MS))
  }

  get running(): readonly Http1ServerExchange[] {
    return this.#exchanges.slice(0, 1)
  }

  reconfigure(): void {
    const { idle, stall } = this.state.settings.timeouts
    this.peer.trusted = this.state.trustedProxies.has(this.peer.address)
    this.stall.limitMs = stall
    // It can only fall: this connection's parser drops the fields beyond the limit that it began with.
    this.maxFields = Math.min(this.maxFields, this.state.settings.limits.headerCount)
    this.keepAliveHint = idle >= 1000 && idle < Infinity ? `timeout=${Math.floor(idle / 1000)}` : undefined
  }

  accept(incoming: ClientMessage, outgoing: ServerResponse, target: string): void {
    this.#slowHead?.cancel()
    this.lineRetry.onHead(incoming)
    if (this.#exchanges.length + this.#ignored >= MAX_PIPELINED) {
      this.abort(badRequest(`More than ${MAX_PIPELINED} requests were pipelined.`))
    }
    if (this.#ignoresInput) {
      this.#ignored++
      incoming.resume()
      return
    }
    const exchange = new Http1ServerExchange(this, incoming, outgoing, target)
    const { offer } = incoming
    if (offer !== undefined) {
      exchange.request.upgrade = offer
      outgoing.shouldKeepAlive = false
    }
    this.#enqueue(exchange)
  }

  /**
   * Accepts an upgrade offer or a CONNECT. Node has detached its parser, so no request can follow this one. An offer
   * with a body has been through `accept`, and comes here at the end of that body.
   */
  acceptLast(incoming: ClientMessage, earlyBytes: Buffer): void {
    this.#slowHead?.cancel()
    this.lineRetry.onHead(incoming)
    // An error also closes the socket, and `#onClose` handles that.
    this.#socket.on('error', () => {})
    if (this.#ignoresInput) {
      this.#socket.resume()
      return
    }
    if (earlyBytes.length > 0) this.#socket.unshift(earlyBytes)
    if (this.#exchanges.at(-1)?.incoming === incoming) {
      this.#ignoresInput = true
      // The body's backpressure may have stopped the socket's reads. An empty push makes the stream ask for more.
      this.#socket.push(Buffer.alloc(0))
      return
    }
    const exchange = new Http1ServerExchange(this, incoming, new ServerResponse(incoming), incoming.url ?? '')
    exchange.request.upgrade = incoming.offer
    this.#enqueueLast(exchange)
  }

  /** Node has timed the first part of `timeouts.headers`. The last part follows on the same, real clock. */
  onSlowHead(error: ParserError): void {
    const { headers } = this.state.settings.timeouts
    const wasSilent = this.#exchanges.length === 0 && this.#hasNoNewBytes()
    const expire = (): void => {
      // A head that has begun meanwhile is timed from its first byte.
      if (wasSilent && !this.#hasNoNewBytes() && !this.#ignoresInput) this.#await('rest of head', headers)
      else this.onError(error)
    }
    this.#slowHead?.cancel()
    this.#slowHead = systemClock.deadline(splitTimeout(headers).last, expire, true)
  }

  /** Handles a socket error, a parse error, or the timeout for a request head. */
  onError(error: ParserError): void {
    if (!this.#ignoresInput && this.lineRetry.take(error)) return
    const refusal = parserRefusal(error, this.state.settings.limits.headerSize, this.maxFields)
    const last = this.#exchanges.at(-1)
    const isInBody = last === undefined ? this.#awaited === 'rest of body' : !last.incoming.complete
    const isTimeout = refusal?.code === 'client_timeout'
    if (refusal === undefined || (isInBody && error.code === 'HPE_INVALID_EOF_STATE')) this.#socket.destroy()
    // A parser that has failed repeats its error for every further chunk.
    else if (this.#ignoresInput) return
    else if (last === undefined) {
      if (isInBody) this.#linger()
      else if (isTimeout && this.#hasNoNewBytes()) this.#socket.destroy()
      else this.#refuseUnparsed(refusal)
    } else if (isInBody || isTimeout) {
      this.#ignoresInput = true
      last.outgoing.shouldKeepAlive = false
      if (isInBody && last === this.#exchanges[0]) last.fail(refusal)
      else if (isInBody) last.refuse(refusal)
    } else this.#refuseUnparsed(refusal)
  }

  endKeepAlive(): void {
    const last = this.#exchanges.at(-1)
    // A response that has already said keep-alive is honoured: the client may be sending its next request.
    if (last !== undefined && last.status === undefined) last.outgoing.shouldKeepAlive = false
  }

  drain(): void {
    this.#draining = true
    this.endKeepAlive()
    if (this.#exchanges.length === 0 && this.#awaited === 'request' && this.#hasNoNewBytes()) this.#socket.destroy()
  }

  abort(error: GatewayError): void {
    this.#ignoresInput = true
    const [running, ...waiting] = this.#exchanges.splice(0)
    if (running !== undefined) {
      running.outgoing.shouldKeepAlive = false
      running.fail(error)
      running.finish()
    }
    for (const exchange of waiting) exchange.abandon(error)
    this.#socket.destroy()
  }

  #refuseUnparsed(refusal: GatewayError): void {
    const incoming = new IncomingMessage(this.#socket)
    this.#enqueueLast(new Http1ServerExchange(this, incoming, new ServerResponse(incoming), refusal))
  }

  #enqueueLast(exchange: Http1ServerExchange): void {
    this.#ignoresInput = true
    exchange.outgoing.shouldKeepAlive = false
    this.#enqueue(exchange)
  }

  #enqueue(exchange: Http1ServerExchange): void {
    if (this.#refusal !== undefined) exchange.refuse(this.#refusal)
    if (this.#draining || !this.state.keepsAlive) exchange.outgoing.shouldKeepAlive = false
    // Ahead of Node's own listener, which hands the socket to the next response.
    exchange.outgoing.prependListener('finish', () => this.#onSent(exchange))
    this.#alarm.silence()
    if (this.#exchanges.push(exchange) === 1) this.#run(exchange)
  }

  #run(exchange: Http1ServerExchange): void {
    // A response that we constructed ourselves has no socket yet.
    if (exchange.outgoing.socket === null) exchange.outgoing.assignSocket(this.#socket)
    // By the time it runs, the parser has also read a body that came with the head, so both are forwarded together.
    this.state.admission.add(exchange)
  }

  #onSent(exchange: Http1ServerExchange): void {
    const socket = this.#socket
    // Node also emits `finish` when the last write failed.
    if (socket.destroyed || socket.errored) return
    const { incoming } = exchange
    this.stall.read()
    const { body } = exchange.request
    // An upstream that has already responded may still be reading the request body.
    if (body?.isBeingRead && exchange.keepsConnection && !incoming.complete) {
      body.whenSettled(() => process.nextTick(() => this.#exchanges[0] === exchange && this.#onSent(exchange)))
      return
    }
    exchange.finish()
    this.#exchanges.shift()
    const next = this.#exchanges[0]
    if (!exchange.keepsConnection || (next === undefined && (this.#draining || this.#ignoresInput))) {
      if (this.#ignoresInput || next !== undefined || !incoming.complete) this.#linger()
      else this.#closeNow()
    }
    // Wait a tick: Node assigns the socket to the next response in its own `finish` listener.
    else if (next !== undefined) process.nextTick(() => socket.destroyed || this.#run(next))
    else if (incoming.complete) this.#idle()
    else {
      this.#await('rest of body', LINGER_MS)
      incoming.once('end', () => this.#exchanges.length === 0 && !this.#ignoresInput && this.#idle())
    }
  }

  #idle(): void {
    this.lineRetry.noteBoundary()
    this.#bytesReadWhenIdle = this.#socket.bytesRead
    if (this.#draining) this.#closeNow()
    else this.#await('request', this.state.settings.timeouts.idle)
  }

  #closeNow(): void {
    this.#ignoresInput = true
    this.#await('close', LINGER_MS)
    this.#socket.destroySoon()
  }

  /** A lingering close: ends our side, and discards input until the client closes its own (RFC 9112, 9.6). */
  #linger(): void {
    const socket = this.#socket
    this.#ignoresInput = true
    this.#await('close', LINGER_MS)
    socket.end().resume()
    for (const exchange of this.#exchanges.splice(0)) exchange.abandon()
  }

  #await(awaited: Awaited, ms: number): void {
    this.#awaited = awaited
    this.#alarm.ringIn(ms)
  }

  #hasNoNewBytes(): boolean {
    return this.#socket.bytesRead === this.#bytesReadWhenIdle
  }

  #onAlarm(): void {
    if (this.#awaited === 'rest of head') this.#refuseUnparsed(headTimeout())
    else if (this.#awaited !== 'request' || this.#hasNoNewBytes()) this.#socket.destroy()
    // Node times a head from its first byte, but empty lines before a head do not start that timer.
    else this.#await('rest of head', this.state.settings.timeouts.headers)
  }

  #onStall(detail: string): void {
    const running = this.#exchanges[0]
    if (running === undefined) return
    this.#ignoresInput = true
    running.outgoing.shouldKeepAlive = false
    running.fail(new GatewayError('client_timeout', { detail }))
  }

  #onDrain(): void {
    this.stall.read()
    this.#exchanges[0]?.onDrain()
  }

  #onClose(): void {
    this.#ignoresInput = true
    for (const exchange of this.#exchanges.splice(0)) exchange.abandon()
    this.#alarm.dispose()
    this.#slowHead?.cancel()
    this.stall.dispose()
    this.#connections.remove(this)
  }
}
