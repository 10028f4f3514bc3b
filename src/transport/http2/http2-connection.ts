import { type ClientHttp2Session, connect } from 'node:http2'
import type { Socket } from 'node:net'
import { AttemptError } from '../../http/attempt-error.js'
import type { Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { ConnectionWatcher, Lease } from '../../pool/types.js'
import type { CloseReason } from '../../telemetry/upstream-meter.js'
import type { Clock } from '../../time/clock.js'
import type { Call, Connection } from '../connection.js'
import { type ExchangeConnection, Http2ClientExchange } from './client-exchange.js'
import { type Goaway, goawayError, refusedError } from './failures.js'
import { PASS_ALL_FIELDS } from './fields.js'
import { Liveness } from './liveness.js'
import { destroyWhenTerminated } from './session-end.js'
import { StreamTable } from './stream-table.js'

/** The most that a response whose reader has stalled holds in memory. */
const STREAM_WINDOW = 1024 * 1024
/** Node replenishes the connection window as bytes arrive, read or not, so stalled streams do not exhaust it. */
const CONNECTION_WINDOW = 16 * STREAM_WINDOW
/** Node's session limits would fail unrelated streams. The server's head limit and backpressure already bound both. */
const UNLIMITED = 2 ** 31 - 1
const LARGEST_HEAD = 2 ** 24 - 1
/** The bytes that each field adds to a header list's size, besides its name and value (RFC 9113, 6.5.2). */
const FIELD_OVERHEAD = 32
/** Well below the 2^30 stream ids that a client has. */
const MAX_STREAMS = 2 ** 29

export interface Http2Options {
  /** The scheme and the default `:authority`. */
  origin: string
  maxHeaderSize: number
  clock: Clock
}

/** One HTTP/2 session, for as many requests at a time as the upstream allows. */
export class Http2Connection implements Connection, ExchangeConnection {
  capacity = 0
  readonly idleLimit = Infinity
  readonly session: ClientHttp2Session
  readonly clock: Clock
  readonly maxHeaderSize: number
  readonly liveness: Liveness
  goaway: Goaway | undefined
  readonly #socket: Socket
  readonly #streams: StreamTable
  #watcher: ConnectionWatcher | undefined
  #error: NodeJS.ErrnoException | undefined
  #running = 0
  #started = 0
  #endedShared = false

  /** Resolves after the upstream's SETTINGS, which prove that it speaks HTTP/2 and give the capacity. */
  static open(socket: Socket, options: Http2Options, cancellation: Cancellation): Promise<Http2Connection> {
    const connection = new Http2Connection(socket, options)
    const { session } = connection
    return new Promise((resolve, reject) => {
      const abort = (reason: Error): void => {
        cancellation.unsubscribe(abort)
        connection.close()
        reject(reason)
      }
      const onEnd = (error?: Error): void => abort(handshakeFailure(error))
      session.on('error', onEnd).on('close', onEnd)
      session.once('remoteSettings', () => {
        cancellation.unsubscribe(abort)
        session.off('error', onEnd).off('close', onEnd).setLocalWindowSize(CONNECTION_WINDOW)
        session.unref()
        resolve(connection)
      })
      cancellation.subscribe(abort)
    })
  }

  private constructor(socket: Socket, { origin, maxHeaderSize, clock }: Http2Options) {
    this.#socket = socket
    this.clock = clock
    this.maxHeaderSize = maxHeaderSize
    this.liveness = new Liveness(clock)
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
        this.#retireAsClosed()
      })
      .on('close', () => this.#retireAsClosed())
    destroyWhenTerminated(this.session)
    this.#streams = new StreamTable(this.session)
    socket.on('end', () => this.retire('peer'))
  }

  get isShared(): boolean {
    return this.#running > 1 || this.#endedShared
  }

  watch(watcher: ConnectionWatcher): void {
    this.#watcher = watcher
  }

  send(call: Call, lease: Lease<Connection>): void {
    const { request } = call
    if (this.#running++ === 0) this.session.ref()
    if (++this.#started === MAX_STREAMS) this.retire('max_requests')
    this.#streams.renewIfDue()
    if (needsUpgrade(request)) this.#failUnsent(call, lease, noUpgrade())
    else if (this.goaway !== undefined) this.#failUnsent(call, lease, goawayError(request, this.goaway))
    else if (this.#isClosed) this.#failUnsent(call, lease, refusedError(request, 'other side closed'))
    else new Http2ClientExchange(this, call, lease).start()
  }

  close(): void {
    this.#watcher = undefined
    // Deferred, since this call may come from inside the session's parser.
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
    if (this.session.destroyed) this.#endedShared = this.isShared
    if (--this.#running === 0) this.session.unref()
    if (this.#isClosed) this.#retireAsClosed()
    lease.release()
  }

  get #isClosed(): boolean {
    return this.session.closed || this.session.destroyed || !this.#socket.writable
  }

  #failUnsent(call: Call, lease: Lease<Connection>, error: GatewayError): void {
    this.finish(lease)
    call.fail(error)
  }

  #retireAsClosed(): void {
    const error = this.#error
    this.retire(error === undefined || error.code === 'ECONNRESET' ? 'peer' : 'error')
  }
}

function sessionOn(socket: Socket, origin: string, maxHeaderListSize: number): ClientHttp2Session {
  return connect(origin, {
    ...PASS_ALL_FIELDS,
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

/** A request with a body means something without its offer, so it is sent as a plain one. */
function needsUpgrade({ upgrade, body }: Call['request']): boolean {
  return upgrade !== undefined && (body === undefined || body.length === 0)
}

function noUpgrade(): GatewayError {
  return new GatewayError('bad_request', {
    detail: 'The upstream is reached by HTTP/2, which cannot upgrade a connection.',
    cause: 'an upgrade needs an upstream with protocol: http1 or auto',
  })
}
