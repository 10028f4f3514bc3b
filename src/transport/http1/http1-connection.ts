import type { Socket } from 'node:net'
import { Client } from 'undici'
import type { ConnectionWatcher, Lease } from '../../pool/types.js'
import type { CloseReason } from '../../telemetry/upstream-meter.js'
import { Alarm } from '../../time/alarm.js'
import { type Clock, LONGEST_TIMER_MS } from '../../time/clock.js'
import type { Call, Connection } from '../connection.js'
import { ContinueFilter } from './continue-filter.js'
import { Http1Exchange, type Wire } from './http1-exchange.js'
import { idleLimitOf } from './response-head.js'
import { outliveFailedWrites } from './upload.js'

export interface Http1Options {
  /** The `Host` of requests that name none. */
  authority: string
  maxHeaderSize: number
  clock: Clock
}

/** One socket, spoken to by an undici `Client` of its own, for one request at a time. */
export class Http1Connection implements Connection, Wire {
  readonly capacity = 1
  idleLimit = Infinity
  readonly socket: Socket
  readonly client: Client
  readonly alarm: Alarm
  writeFailed = false
  readonly #continueFilter: ContinueFilter
  #watcher: ConnectionWatcher | undefined
  #exchange: Http1Exchange | undefined
  #keepAlive: string | undefined
  #hasUploaded = false

  constructor(socket: Socket, { authority, maxHeaderSize, clock }: Http1Options) {
    this.socket = socket
    this.client = clientOn(socket, authority, maxHeaderSize)
    this.alarm = new Alarm(clock, () => this.#exchange?.timeOut())
    this.#continueFilter = new ContinueFilter(maxHeaderSize)
    this.#observeReads()
    const onGone = (): void => {
      if (this.#exchange === undefined) this.retire(this.#whyGone())
      else this.#exchange.noteGone()
    }
    socket.on('end', onGone).on('error', onGone).on('close', onGone)
  }

  watch(watcher: ConnectionWatcher): void {
    this.#watcher = watcher
  }

  send(call: Call, lease: Lease<Connection>): void {
    this.#continueFilter.expectResponse()
    this.#exchange = new Http1Exchange(this, call, lease)
    this.#exchange.start()
  }

  close(): void {
    this.alarm.dispose()
    this.socket.destroy()
  }

  retire(reason: CloseReason): void {
    this.#watcher?.retire(reason)
  }

  noteKeepAlive(hint: string | undefined): void {
    if (hint === undefined || hint === this.#keepAlive) return
    this.#keepAlive = hint
    this.idleLimit = idleLimitOf(hint)
  }

  prepareUpload(): void {
    if (this.#hasUploaded) return
    this.#hasUploaded = true
    outliveFailedWrites(this.socket, () => {
      this.writeFailed = true
    })
  }

  finish(lease: Lease<Connection>): void {
    this.#exchange = undefined
    this.alarm.silence()
    if (this.socket.destroyed || this.writeFailed) this.retire(this.#whyGone())
    lease.release()
  }

  /** undici takes its bytes from `read`: the one place where all of them can be seen. */
  #observeReads(): void {
    const { socket } = this
    const read = socket.read.bind(socket)
    socket.read = (size) => {
      const chunk: Buffer | null = read(size)
      if (chunk === null || this.#exchange === undefined) return chunk
      this.#exchange.noteBytes()
      return this.#continueFilter.pass(chunk)
    }
  }

  #whyGone(): CloseReason {
    const error: NodeJS.ErrnoException | null = this.socket.errored
    const announced = error?.code === 'UND_ERR_INFO'
    return error === null || announced || error.code === 'ECONNRESET' || this.socket.readableEnded ? 'peer' : 'error'
  }
}

/** A `Client` with none of its own timers, which uses `socket` and never dials another. */
function clientOn(socket: Socket, authority: string, maxHeaderSize: number): Client {
  let taken = false
  // Always `http:`, since TLS is already in place: with `https:` a change of `Host` would drop the socket.
  return new Client(`http://${authority}`, {
    connect(_options, connected) {
      const usable = !taken && !socket.destroyed
      taken = true
      // undici cannot take a socket while it is still asking for it.
      queueMicrotask(() => (usable ? connected(null, socket) : connected(new Error('other side closed'), null)))
    },
    maxHeaderSize: Math.min(maxHeaderSize, Number.MAX_SAFE_INTEGER),
    headersTimeout: 0,
    bodyTimeout: 0,
    keepAliveTimeout: LONGEST_TIMER_MS,
    keepAliveMaxTimeout: LONGEST_TIMER_MS,
    keepAliveTimeoutThreshold: -LONGEST_TIMER_MS,
  })
}
