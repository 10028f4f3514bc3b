import type { TimeoutSettings } from '../config/settings.js'
import { AttemptError } from '../http/attempt-error.js'
import type { Cancellation } from '../http/cancellation.js'
import { GatewayError } from '../http/gateway-error.js'
import type { HttpRequest, HttpResponse } from '../http/messages.js'
import type { Pool } from '../pool/pool.js'
import type { Claim, Lease } from '../pool/types.js'
import type { UpstreamMeter } from '../telemetry/upstream-meter.js'
import type { Clock } from '../time/clock.js'
import type { Call, Connection } from '../transport/connection.js'
import type { Target } from './target.js'

/** What an attempt needs of its upstream. */
export interface Destination {
  readonly name: string
  readonly pool: Pool<Connection>
  readonly meter: UpstreamMeter
  readonly clock: Clock
  choose(request: HttpRequest, hasRoom: (target: Target) => boolean): Target | undefined
  hostFor(request: HttpRequest): string | undefined
}

/** One try at a request: a target, a lease, the exchange, and the record of how long each took. */
export class Attempt implements Claim<Connection>, Call {
  readonly request: HttpRequest
  readonly timeouts: TimeoutSettings
  readonly cancellation: Cancellation
  readonly host: string | undefined
  path = ''
  readonly #upstream: Destination
  readonly #resolve: (response: HttpResponse) => void
  readonly #reject: (error: GatewayError) => void
  #target: Target | undefined
  #idleMs = 0
  #startedAt = 0

  constructor(
    upstream: Destination,
    request: HttpRequest,
    timeouts: TimeoutSettings,
    resolve: (response: HttpResponse) => void,
    reject: (error: GatewayError) => void,
  ) {
    this.request = request
    this.timeouts = timeouts
    this.cancellation = request.cancellation
    this.host = upstream.hostFor(request)
    this.#upstream = upstream
    this.#resolve = resolve
    this.#reject = reject
  }

  start(): void {
    const { context } = this.request
    context.upstream = this.#upstream.name
    context.attempts++
    context.reused = context.acquireMs = context.connectMs = context.firstByteMs = undefined
    this.#startedAt = this.#upstream.clock.now()
    this.#acquire()
  }

  choose(hasRoom: (target: Target) => boolean): Target | undefined {
    this.#target = this.#upstream.choose(this.request, hasRoom)
    this.request.context.target = this.#target?.label
    return this.#target
  }

  respond(response: HttpResponse): void {
    const elapsed = this.#elapsed()
    this.request.context.firstByteMs = elapsed
    this.#upstream.meter.responded(elapsed)
    this.#resolve(response)
  }

  fail(error: GatewayError): void {
    if (error instanceof AttemptError && error.stale) {
      // Whatever closed this connection has probably closed those that were idle for longer.
      this.#upstream.pool.closeIdle(this.#target as Target, this.#idleMs)
      // It was found dead before use, so nothing has been tried yet.
      if (!error.written && !this.request.body?.touched) {
        queueMicrotask(() => this.#acquire())
        return
      }
    }
    this.#reject(error)
  }

  #acquire(): void {
    let lease: Lease<Connection> | Promise<Lease<Connection>>
    try {
      lease = this.#upstream.pool.acquire(this)
    } catch (error) {
      this.#refused(error)
      return
    }
    if (lease instanceof Promise) {
      lease.then(
        (granted) => this.#send(granted, this.#elapsed() - (granted.connectMs ?? 0)),
        (error: unknown) => this.#refused(error),
      )
    } else this.#send(lease, 0)
  }

  #send(lease: Lease<Connection>, acquireMs: number): void {
    const { context, target } = this.request
    context.reused = lease.reused
    context.acquireMs = acquireMs
    context.connectMs = lease.connectMs
    this.#upstream.meter.acquired(acquireMs)
    this.#idleMs = lease.idleMs
    this.path = (this.#target as Target).basePath + target
    lease.connection.send(this, lease)
  }

  #refused(thrown: unknown): void {
    // With a target chosen, the time went into dialling it.
    this.request.context[this.#target === undefined ? 'acquireMs' : 'connectMs'] = this.#elapsed()
    this.#reject(GatewayError.from(thrown))
  }

  #elapsed(): number {
    return this.#upstream.clock.now() - this.#startedAt
  }
}
