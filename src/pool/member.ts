import type { PoolSettings } from '../config/settings.js'
import type { CloseReason } from '../telemetry/upstream-meter.js'
import type { IdleLearner } from './idle-learner.js'
import type { Poolable } from './types.js'

/** Connections opened in one burst would otherwise all expire in one burst. */
const TTL_JITTER = 0.1
/** Bounds a canary's life where the settings do not. */
const LONGEST_CANARY_MS = 3_600_000

/** The pool's record of one open connection. */
export class Member<C extends Poolable> {
  readonly connection: C
  /** Its endpoint's. */
  readonly learner: IdleLearner
  leases = 0
  /** Those of its leases that are streaming. */
  streams = 0
  uses = 0
  idleSince: number
  /** Why it starts no more requests, once that is so. */
  retired: CloseReason | undefined
  /** Whether it takes up one of the pool's places. */
  counted = true
  /** Whether it is among its group's spare connections. */
  spare = false
  idle = false
  readonly #limits: PoolSettings
  readonly #expiresAt: number

  constructor(connection: C, limits: PoolSettings, learner: IdleLearner, now: number) {
    this.learner = learner
    this.connection = connection
    this.#limits = limits
    this.idleSince = now
    this.#expiresAt = now + limits.ttl * (1 - TTL_JITTER * Math.random())
  }

  /** When it must be closed if it stays idle. */
  get idleDeadline(): number {
    const idleLimit = Math.min(this.#limits.idleTimeout, this.connection.idleLimit, this.learner.limit)
    return Math.min(this.#expiresAt, this.idleSince + idleLimit)
  }

  /** When, as a canary, it has shown that the pool needs no learned limit. */
  get canaryDeadline(): number {
    const unaided = Math.min(this.#limits.idleTimeout, this.#limits.ttl, this.connection.idleLimit, LONGEST_CANARY_MS)
    return this.idleSince + Math.max(unaided, this.learner.disprovedAt + 1)
  }

  /** The limit that it has reached, if any. */
  spentBy(now: number): CloseReason | undefined {
    if (this.uses >= this.#limits.maxRequests) return 'max_requests'
    if (now >= this.#expiresAt) return 'ttl'
    return this.leases === 0 && now >= this.idleDeadline ? 'idle' : undefined
  }
}
