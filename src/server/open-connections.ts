import type { GatewayError } from '../http/gateway-error.js'

/** What a shutdown needs to know of an exchange, to tell whether it may still finish. */
export interface RunningExchange {
  readonly method: string
  readonly status: number | undefined
  readonly bytesIn: number
  readonly bytesOut: number
  readonly isStream: boolean
  readonly isWaitingForClient: boolean
}

/** A client's connection, as far as the limit, a reload and a shutdown need to know it. */
export interface OpenConnection {
  readonly running: readonly RunningExchange[]
  /** The server's settings have changed. */
  reconfigure(): void
  /** Tells the client, with its next response, to send no more requests here. */
  endKeepAlive(): void
  /** Closes as soon as no request is running. */
  drain(): void
  /** Closes now. Running requests fail with `error`. */
  abort(error: GatewayError): void
}

/** `refuse`: tell the client that there is no room. `drop`: there is not even room for that. */
export type Admission = 'serve' | 'refuse' | 'drop'

/** A connection that waits for its refusal holds a file descriptor too. */
const MAX_REFUSED = 1024
/** How long it has for its handshake, and then for the request that is refused. */
export const REFUSED_WAIT_MS = 10_000

/** The client connections of all listeners. */
export class OpenConnections {
  limit: number
  readonly #served = new Set<OpenConnection>()
  readonly #refused = new Set<OpenConnection>()
  #onEmpty: (() => void) | undefined

  constructor(limit: number) {
    this.limit = limit
  }

  admit(connection: OpenConnection): Admission {
    if (this.#served.size < this.limit) {
      this.#served.add(connection)
      return 'serve'
    }
    if (this.#refused.size >= MAX_REFUSED) return 'drop'
    this.#refused.add(connection)
    return 'refuse'
  }

  remove(connection: OpenConnection): void {
    this.#served.delete(connection)
    this.#refused.delete(connection)
    if (this.#served.size + this.#refused.size === 0) this.#onEmpty?.()
  }

  /** Resolves when the last one has closed. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#onEmpty = resolve
      const all = this.all()
      if (all.length === 0) resolve()
      for (const connection of all) connection.drain()
    })
  }

  abort(error: GatewayError): void {
    for (const connection of this.all()) connection.abort(error)
  }

  all(): OpenConnection[] {
    return [...this.#served, ...this.#refused]
  }
}
