import { type ClientHttp2Session, connect } from 'node:http2'
import type { Socket } from 'node:net'
import { AttemptError } from '../../http/attempt-error.js'
import type { Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { ConnectionWatcher, Lease } from '../../pool/types.js'
import type { CloseReason } from '../../telemetry/upstream-meter.js'
import type { Clock } from '../../time/clock.js'
import type { Call, Connection } from '../connection.js'
import { type Goaway, refusal, turnedAway } from './failures.js'
import { type Carrier, Http2Exchange } from './http2-exchange.js'
import { Silence } from './silence.js'

/** The most that a response whose reader has stalled holds in memory. */
const STREAM_WINDOW = 1024 * 1024
/** Node gives this back as bytes arrive, read or not, so stalled streams do not use it up. */
const CONNECTION_WINDOW = 16 * STREAM_WINDOW
/** Node's own limits on a session would fail innocent streams. The front and backpressure bound both already. */
const UNLIMITED = 2 ** 31 - 1
const LARGEST_HEAD = 2 ** 24 - 1
/** What a field counts for beside its name and value (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD = 32
/** Well short of the 2^30 streams that a client has numbers for. */
const MOST_STREAMS = 2 ** 29

export interface Http2Options {
  /** The scheme, and the authority of requests that name none. */
  origin: string
  maxHeaderSize: number
  clock: Clock
}

/** One HTTP/2 session, for as many requests at a time as the upstream allows. */
export class Http2Connection implements Connection, Carrier {
  capacity = 0
  readonly idleLimit = Infinity
  readonly session: ClientHttp2Session
  readonly clock: Clock
  readonly maxHeaderSize: number
  readonly silence: Silence
  goaway: Goaway | undefined
  readonly #socket: Socket
  #watcher: ConnectionWatcher | undefined
  #error: NodeJS.ErrnoException | undefined
  #running = 0
  #started = 0

  /** Resolves after the upstream's SETTINGS, which prove that it speaks HTTP/2 and give the capacity. */
  static open(socket: Socket, options: Http2Options, cancellation: Cancellation): Promise<Http2Connection> {
    const connection = new Http2Connection(socket, options)
    const { session } = connection
    return new Promise((resolve, reject) => {
      const giveUp = (reason: Error): void => {
        cancellation.unsubscribe(giveUp)
        connection.close()
        reject(reason)
      }
      const onEnd = (error?: Error): void => giveUp(handshakeFailure(error))
      session.on('error', onEnd).on('close', onEnd)
      session.once('remoteSettings', () => {
        cancellation.unsubscribe(giveUp)
        session.off('error', onEnd).off('close', onEnd).setLocalWindowSize(CONNECTION_WINDOW)
        session.unref()
        resolve(connection)
      })
      cancellation.subscribe(giveUp)
    })
  }

  private constructor(socket: Socket, { origin, maxHeaderSize, clock }: Http2Options) {
    this.#socket = socket
    this.clock = clock
    this.maxHeaderSize = maxHeaderSize
    this.silence = new Silence(clock)
    this.session = sessionOn(socket, origin, Math.min(maxHeaderSize, LARGEST_HEAD))
      .on('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
        this.capacity = maxConcurrentStreams
        this.#watcher?.capacityChanged()
      })
      .on('goaway', (code: number, lastStreamId: number) => {
        this.goaway = { code, lastStreamId }
        this.retire('peer')
      })
      .on('error', (error) => {
        this.#error = error
        this.#retireAsGone()
      })
      .on('close', () => this.#retireAsGone())
    socket.on('end', () => this.retire('peer'))
  }

  watch(watcher: ConnectionWatcher): void {
    this.#watcher = watcher
  }

  send(call: Call, lease: Lease<Connection>): void {
    const { request } = call
    if (this.#running++ === 0) this.session.ref()
    if (++this.#started === MOST_STREAMS) this.retire('max_requests')
    if (request.upgrade !== undefined) this.#decline(call, lease, noUpgrade())
    else if (this.goaway !== undefined) this.#decline(call, lease, turnedAway(request, this.goaway))
    else if (this.#isGone) this.#decline(call, lease, refusal(request, 'other side closed'))
    else new Http2Exchange(this, call, lease).start()
  }

  close(): void {
    this.#watcher = undefined
    // This call may come from inside the session's own parser.
    setImmediate(() => {
      this.session.destroy()
      // After its GOAWAY, Node would wait for the upstream to close, however long that takes.
      setImmediate(() => this.#socket.destroy())
    })
  }

  retire(reason: CloseReason): void {
    this.#watcher?.retire(reason)
  }

  finish(lease: Lease<Connection>): void {
    if (--this.#running === 0) this.session.unref()
    if (this.#isGone) this.#retireAsGone()
    lease.release()
  }

  get #isGone(): boolean {
    return this.session.closed || this.session.destroyed || !this.#socket.writable
  }

  #decline(call: Call, lease: Lease<Connection>, error: GatewayError): void {
    this.finish(lease)
    call.fail(error)
  }

  #retireAsGone(): void {
    const error = this.#error
    this.retire(error === undefined || error.code === 'ECONNRESET' ? 'peer' : 'error')
  }
}

function sessionOn(socket: Socket, origin: string, maxHeaderListSize: number): ClientHttp2Session {
  return connect(origin, {
    createConnection: () => socket,
    settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxHeaderListSize },
    maxHeaderListPairs: Math.ceil(maxHeaderListSize / FIELD_OVERHEAD),
    maxSendHeaderBlockLength: UNLIMITED,
    maxSessionMemory: UNLIMITED,
  })
}

function handshakeFailure(error: NodeJS.ErrnoException | undefined): AttemptError {
  // In TLS 1.3 a server refuses our certificate only after the handshake looks complete.
  if (error?.code?.startsWith('ERR_SSL_')) return new AttemptError('tls_error', { written: false, cause: error })
  const cause = `the upstream did not answer in HTTP/2 (${error?.message ?? 'other side closed'}); check its protocol`
  return new AttemptError('connect_failed', { written: false, cause })
}

function noUpgrade(): GatewayError {
  return new GatewayError('bad_request', {
    detail: 'The upstream is reached by HTTP/2, which cannot upgrade a connection.',
    cause: 'an upgrade needs an upstream with protocol: http1 or auto',
  })
}
