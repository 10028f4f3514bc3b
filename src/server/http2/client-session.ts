import { constants, performServerHandshake, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { GatewayError } from '../../http/gateway-error.js'
import { Alarm } from '../../time/alarm.js'
import { afterReads } from '../../time/batch.js'
import { PASS_ALL_FIELDS } from '../../transport/http2/fields.js'
import { StreamTable } from '../../transport/http2/stream-table.js'
import type { AcceptedConnection } from '../accepted-connection.js'
import type { Peer } from '../forwarding.js'
import type { OpenConnection, OpenConnections } from '../open-connections.js'
import type { ServerState } from '../server-state.js'
import type { ServerSettings } from '../settings.js'
import { Goaway } from './goaway.js'
import { ResetBudget } from './reset-budget.js'
import { type ExchangeSession, Http2ServerExchange } from './server-exchange.js'

/**
 * How long a client has to close after its last stream. Closing with unread bytes sends a TCP reset, which can lose
 * responses.
 */
const LINGER_MS = 10_000
/** The minimum wait for a GOAWAY to arrive, and so the longest that a vanished idle client delays a shutdown. */
const GOAWAY_WAIT_MS = 1000
/** Node needs an event loop turn each for a stream's last data, for its trailers, and for writing them. */
const TURNS_TO_FLUSH = 5

/** The flow-control window of a stream, and so the most memory that an unread upload holds. */
const STREAM_WINDOW = 256 * 1024
/** Node refills this window as bytes arrive, read or not, so stalled uploads do not use it up. */
const CONNECTION_WINDOW = 16 * STREAM_WINDOW
const UNLIMITED = 2 ** 31 - 1
const LARGEST_HEAD = 2 ** 24 - 1
/** The size that a field has in addition to its name and value (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD = 32
/**
 * Node resets a stream with an oversized head and gives no reason. Up to this multiple of `headerSize`, the client gets
 * a 431 instead.
 */
const HEAD_TOLERANCE = 4

/** One HTTP/2 connection: it starts an exchange for each stream, and knows when and how to close. */
export class ClientSession implements ExchangeSession, OpenConnection {
  readonly state: ServerState
  readonly peer: Peer

  readonly #socket: Socket
  readonly #connections: OpenConnections
  readonly #session: ServerHttp2Session
  readonly #streams: StreamTable
  readonly #goaway: Goaway
  readonly #alarm: Alarm
  readonly #resets: ResetBudget
  readonly #isOverLimit: boolean
  readonly #refusal: GatewayError | undefined
  /** One for each open stream. A stream can outlive its exchange while it sends its last frames. */
  #exchanges = new Set<Http2ServerExchange>()
  #streamLimit: number
  /** Lower than `limits.streams` while the admission queue is too full for this client's streams. */
  #throttledLimit = Infinity
  #lastStreamId = 0
  /**
   * The newest stream that had begun at the last timeout check. If its head is still incomplete at the next, it is too
   * slow.
   */
  #slowStreamId = 0
  #idleSince = 0
  #hasClientSettings = false
  #isGoingAway = false

  constructor({ socket, peer, connections, overLimit }: AcceptedConnection, state: ServerState) {
    this.state = state
    this.peer = peer
    this.#socket = socket
    this.#connections = connections
    this.#alarm = new Alarm(state.clock, () => this.#onAlarm())
    this.#resets = new ResetBudget(state.clock)
    this.#streamLimit = streamLimit(state.settings)
    this.#session = openSession(socket, state.settings)
      .on('stream', (stream, _headers, _flags, raw: string[] = []) => this.#accept(stream, raw))
      .once('remoteSettings', () => {
        this.#hasClientSettings = true
      })
      // A session error closes every stream, and each exchange handles that.
      .on('error', () => this.#goAway())
    this.#streams = new StreamTable(this.#session)
    this.#goaway = new Goaway(this.#session, () => this.#exchanges.size === 0)
    this.reconfigure()

    const admission = connections.admit(this, overLimit)
    this.#isOverLimit = admission !== 'serve'
    this.#refusal = typeof admission === 'object' ? admission : undefined
    // A half-closed connection is useless in HTTP/2: the client could send no window updates.
    socket.on('end', () => socket.destroy()).on('close', () => this.#onClose())
    if (admission === 'drop') socket.destroy()
    else this.#idle()
  }

  get running(): readonly Http2ServerExchange[] {
    return [...this.#exchanges].filter(({ isOver }) => !isOver)
  }

  reconfigure(): void {
    const { settings, trustedProxies } = this.state
    this.peer.trusted = trustedProxies.has(this.peer.address)
    for (const { stall } of this.#exchanges) stall.limitMs = settings.timeouts.stall
    if (this.#streamLimit === streamLimit(settings)) return
    this.#streamLimit = streamLimit(settings)
    this.#sendStreamLimit()
  }

  endKeepAlive(): void {
    // An idle client gets its GOAWAY with its next response. If it got one now, it would only reconnect here.
    if (this.#exchanges.size > 0) this.#goAway()
  }

  drain(): void {
    if (this.#hasClientSettings) this.#goAway()
    else this.#socket.destroy()
  }

  abort(error: GatewayError): void {
    for (const exchange of this.#exchanges) {
      exchange.fail(error)
      exchange.finish()
    }
    this.#goAway()
    void this.#closeOnceFlushed()
  }

  streamClosed(exchange: Http2ServerExchange, byClient: boolean): void {
    if (!this.#exchanges.delete(exchange)) return
    if (!byClient) this.#resets.earn()
    else if (!this.#resets.spend(this.#streamLimit)) this.#goAway(constants.NGHTTP2_ENHANCE_YOUR_CALM)
    if (this.#exchanges.size > 0) return
    this.#idle()
    this.#goaway.endIfIdle()
  }

  #accept(stream: ServerHttp2Stream, raw: string[]): void {
    if (this.#goaway.refuses(stream)) {
      // nghttp2 closes it as the GOAWAY goes out.
      stream.on('error', () => {})
      return
    }
    const exchange = new Http2ServerExchange(this, stream, raw)
    if (this.#refusal !== undefined) exchange.refuse(this.#refusal)
    this.#lastStreamId = stream.id ?? this.#lastStreamId
    // Like Node's table of streams, a long-lived `Set` would keep its past members alive.
    if (this.#streams.renewIfDue()) this.#exchanges = new Set(this.#exchanges)
    this.#exchanges.add(exchange)
    this.#alarm.silence()
    const { admission, keepsAlive } = this.state
    // Not at once: the other streams of this packet would be over the new limit, and be reset.
    if (admission.isCrowded) void afterReads().then(() => this.#throttle())
    // It runs after the rest of the packet is parsed: a small body is then forwarded with its head, and a stream that
    // is already reset costs no work.
    admission.add(exchange)
    if (this.#isOverLimit || !keepsAlive) void afterReads().then(() => this.#goAway())
  }

  /** Halves the client's streams. A refused stream is free for the next request at once, so refusing slows nobody. */
  #throttle(): void {
    // Node ends a session that has too many unacknowledged SETTINGS.
    if (this.#session.destroyed || this.#session.pendingSettingsAck || this.#throttledLimit === 1) return
    if (this.#throttledLimit === Infinity) this.state.admission.onRoom.add(this.#endThrottle)
    this.#throttledLimit = Math.ceil(Math.min(this.#throttledLimit, this.#streamLimit) / 2)
    this.#sendStreamLimit()
  }

  readonly #endThrottle = (): void => {
    this.#throttledLimit = Infinity
    this.#sendStreamLimit()
  }

  #sendStreamLimit(): void {
    if (this.#session.destroyed) return
    this.#session.settings({ maxConcurrentStreams: Math.min(this.#streamLimit, this.#throttledLimit) })
  }

  /** Sends GOAWAY. Running streams finish, and the client may repeat later ones elsewhere (RFC 9113, 6.8). */
  #goAway(code?: number): void {
    if (this.#isGoingAway) return
    this.#isGoingAway = true
    this.#goaway.send(code)
    if (this.#exchanges.size > 0) return
    this.#alarm.ringIn(Math.max(GOAWAY_WAIT_MS, this.#idleSince + LINGER_MS - this.state.clock.now()))
  }

  #idle(): void {
    if (this.#socket.destroyed) return
    this.#idleSince = this.state.clock.now()
    this.#alarm.ringIn(this.#isGoingAway ? LINGER_MS : Math.min(this.#idleLimit, this.state.settings.timeouts.headers))
  }

  get #idleLimit(): number {
    const { idle } = this.state.settings.timeouts
    return this.#isOverLimit ? Math.min(idle, LINGER_MS) : idle
  }

  #onAlarm(): void {
    const idleLeft = this.#idleSince + this.#idleLimit - this.state.clock.now()
    // Node reports a head only when it is complete. An incomplete one shows only in `lastProcStreamID`.
    const { lastProcStreamID = 0 } = this.#session.state
    if (this.#isGoingAway || !this.#hasClientSettings) this.#socket.destroy()
    else if (idleLeft <= 0 || this.#slowStreamId > this.#lastStreamId) this.#goAway()
    else {
      this.#slowStreamId = lastProcStreamID
      this.#alarm.ringIn(Math.min(idleLeft, this.state.settings.timeouts.headers))
    }
  }

  async #closeOnceFlushed(): Promise<void> {
    for (let turn = 0; turn < TURNS_TO_FLUSH; turn++) await nextTurn()
    this.#socket.destroy()
  }

  #onClose(): void {
    this.#isGoingAway = true
    for (const exchange of this.#exchanges) exchange.onClosed()
    this.state.admission.onRoom.delete(this.#endThrottle)
    this.#alarm.dispose()
    this.#connections.remove(this)
  }
}

function streamLimit({ limits }: ServerSettings): number {
  return Math.min(limits.streams, UNLIMITED)
}

/** Extended CONNECT (RFC 8441) is not offered, so browsers open their WebSockets over HTTP/1.1. */
function openSession(socket: Socket, settings: ServerSettings): ServerHttp2Session {
  const maxHeaderListSize = Math.min(Math.ceil(settings.limits.headerSize) * HEAD_TOLERANCE, LARGEST_HEAD)
  const session = performServerHandshake(socket, {
    ...PASS_ALL_FIELDS,
    settings: { maxConcurrentStreams: streamLimit(settings), initialWindowSize: STREAM_WINDOW, maxHeaderListSize },
    maxHeaderListPairs: Math.ceil(maxHeaderListSize / FIELD_OVERHEAD),
    // Node's defaults for these two would fail valid streams. Our limits on heads and streams, and backpressure,
    // already bound the memory.
    maxSendHeaderBlockLength: UNLIMITED,
    maxSessionMemory: UNLIMITED,
  })
  return session.once('connect', () => session.destroyed || session.setLocalWindowSize(CONNECTION_WINDOW))
}
