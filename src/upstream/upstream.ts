import type { TimeoutSettings, UpstreamSettings } from '../config/settings.js'
import type { Handler, HttpRequest } from '../http/messages.js'
import { Pool } from '../pool/pool.js'
import type { Log } from '../telemetry/log.js'
import { type MeteredUpstream, type PoolGauges, UpstreamMeter } from '../telemetry/upstream-meter.js'
import type { Clock } from '../time/clock.js'
import type { Connection } from '../transport/connection.js'
import { Attempt, type Destination } from './attempt.js'
import { Target } from './target.js'

/** What an upstream takes from the gateway or program around it. */
export interface Surroundings {
  clock: Clock
  log: Log
  /** The largest response head. */
  maxHeaderSize: number
}

/** An upstream's live state, which all routes to it share: its target, its pool and its counts. */
export class Upstream implements Destination, MeteredUpstream {
  readonly name: string
  /** The URLs by which it knows itself. */
  readonly baseUrls: string[]
  readonly preservesHost: boolean
  readonly meter: UpstreamMeter
  readonly pool: Pool<Connection>
  readonly clock: Clock
  /** A literal `Host`. */
  readonly #host: string | undefined
  readonly #target: Target

  /** `predecessor` is the upstream of this name that a reload replaces. */
  constructor(settings: UpstreamSettings, surroundings: Surroundings, predecessor?: Upstream) {
    const { clock, log } = surroundings
    this.meter = predecessor?.meter ?? new UpstreamMeter()
    this.name = settings.name
    this.preservesHost = settings.host === 'preserve'
    this.#host = this.preservesHost || settings.host === 'upstream' ? undefined : settings.host
    this.baseUrls = this.#host === undefined ? [settings.url] : [settings.url, withHost(settings.url, this.#host)]
    this.pool = new Pool(settings.pool, clock, this.meter, { log, upstream: settings.name })
    this.clock = clock
    this.#target = new Target(new URL(settings.url), settings, surroundings)
  }

  /** The end of a chain: each call is one attempt. */
  sender(timeouts: TimeoutSettings): Handler {
    return (request) => new Promise((resolve, reject) => new Attempt(this, request, timeouts, resolve, reject).start())
  }

  choose(_request: HttpRequest, hasRoom: (target: Target) => boolean): Target | undefined {
    return hasRoom(this.#target) ? this.#target : undefined
  }

  hostFor({ context }: HttpRequest): string | undefined {
    return this.preservesHost ? context.host || undefined : this.#host
  }

  poolGauges(): PoolGauges {
    return this.pool.gauges()
  }

  targetHealth(): Record<string, boolean> {
    return { [this.#target.label]: true }
  }

  /** Resolves when the last running request has ended. */
  close(): Promise<void> {
    return this.pool.close()
  }
}

function withHost(url: string, host: string): string {
  const { protocol, pathname } = new URL(url)
  return `${protocol}//${host}${pathname}`
}
