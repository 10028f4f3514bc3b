import type { Cancellation } from '../http/cancellation.js'
import type { Endpoint } from '../pool/types.js'
import type { Connection } from '../transport/connection.js'
import type { Connector } from '../transport/connector.js'
import type { SocketAddress } from '../transport/dial.js'
import { hashOf } from './hash.js'
import type { Origin } from './origin.js'

/** What is known of a target's health. It outlives a reload. */
export class Condition {
  /** The verdict of the active checks. */
  healthy = true
  /** The checks in a row that went against that verdict. */
  contraryChecks = 0
  /** The transport failures in a row. */
  failures = 0
  /** Set while it is ejected. */
  ejectedUntil: number | undefined
  lastFailure: { cause: string; at: number } | undefined
}

export interface TargetStatus {
  label: string
  state: 'healthy' | 'unhealthy' | 'ejected'
  backup: boolean
  weight: number
  running: number
  lastFailure: { cause: string; agoMs: number } | undefined
}

/** One place where an upstream can be reached. */
export class Target implements Endpoint<Connection> {
  readonly id: string
  readonly label: string
  readonly origin: Origin
  /** What stands before each request's path; it has no trailing slash. */
  readonly basePath: string
  readonly hash: number
  readonly condition = new Condition()
  address: SocketAddress
  /** The requests that it was chosen for, until their responses end. */
  running = 0
  /** How far round-robin is behind with its share. */
  credit = 0
  readonly #connector: Connector

  constructor(origin: Origin, address: SocketAddress, label: string, connector: Connector) {
    this.id = origin.idOf(address)
    this.label = label
    this.origin = origin
    this.basePath = origin.url.pathname.replace(/\/$/, '')
    this.hash = hashOf(this.id)
    this.address = address
    this.#connector = connector
  }

  get expectedCapacity(): number {
    return this.#connector.expectedCapacity
  }

  get state(): TargetStatus['state'] {
    if (!this.condition.healthy) return 'unhealthy'
    return this.condition.ejectedUntil === undefined ? 'healthy' : 'ejected'
  }

  dial(timeout: number, cancellation: Cancellation): Promise<Connection> {
    return this.#connector.connect(this.address, timeout, cancellation)
  }

  status(now: number): TargetStatus {
    const { label, state, running, origin } = this
    const failure = this.condition.lastFailure
    const lastFailure = failure && { cause: failure.cause, agoMs: now - failure.at }
    return { label, state, backup: origin.backup, weight: origin.weight, running, lastFailure }
  }
}
