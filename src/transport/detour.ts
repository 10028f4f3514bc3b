import type { Cancellation } from '../http/cancellation.js'
import { GatewayError } from '../http/gateway-error.js'
import type { ConnectionWatcher, Lease } from '../pool/types.js'
import type { Call, Connection } from './connection.js'

/** Which calls a kind of connection cannot carry, and how to make one that can. */
export interface Detour {
  isFor(call: Call): boolean
  dial(timeout: number, cancellation: Cancellation): Promise<Connection>
}

/** A connection that sends some calls over one made for them alone. They keep their lease, so the pool sees them. */
export class DetouringConnection implements Connection {
  readonly #usual: Connection
  readonly #detour: Detour

  constructor(usual: Connection, detour: Detour) {
    this.#usual = usual
    this.#detour = detour
  }

  get capacity(): number {
    return this.#usual.capacity
  }

  get idleLimit(): number {
    return this.#usual.idleLimit
  }

  watch(watcher: ConnectionWatcher): void {
    this.#usual.watch(watcher)
  }

  close(): void {
    this.#usual.close()
  }

  send(call: Call, lease: Lease<Connection>): void {
    if (this.#detour.isFor(call)) this.#sendAlone(call, lease)
    else this.#usual.send(call, lease)
  }

  #sendAlone(call: Call, lease: Lease<Connection>): void {
    this.#detour.dial(call.timeouts.connect, call.request.cancellation).then(
      (connection) => connection.send(call, singleUse(connection, lease)),
      (error: unknown) => {
        lease.release()
        call.fail(GatewayError.from(error))
      },
    )
  }
}

function singleUse(connection: Connection, lease: Lease<Connection>): Lease<Connection> {
  return {
    ...lease,
    connection,
    reused: false,
    markStreaming: () => lease.markStreaming(),
    release() {
      connection.close()
      lease.release()
    },
  }
}
