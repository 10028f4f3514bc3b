import type { Cancellation } from '../http/cancellation.js'
import type { CloseReason } from '../telemetry/upstream-meter.js'

/** What a connection tells its pool. */
export interface ConnectionWatcher {
  /** It must start no more requests. The pool closes it once it has no lease. */
  retire(reason: CloseReason): void
  capacityChanged(): void
}

export interface Poolable {
  /** How many leases it takes at once. */
  readonly capacity: number
  /** How long its peer lets it stand idle, as far as it knows. */
  readonly idleLimit: number
  watch(watcher: ConnectionWatcher): void
  close(): void
}

/** A place that connections lead to. The pool tells endpoints apart by identity. */
export interface Endpoint<C extends Poolable> {
  /** Its name in logs and metrics. */
  readonly label: string
  /** How many claims may wait for one new connection: its likely capacity. */
  readonly expectedCapacity: number
  dial(timeout: number, cancellation: Cancellation): Promise<C>
}

/** A wish for a connection. */
export interface Claim<C extends Poolable> {
  readonly timeouts: { readonly acquire: number; readonly connect: number }
  readonly cancellation: Cancellation
  /**
   * Picks an endpoint among those that have room, or none to wait on. It is asked again whenever room appears, so
   * the choice is as fresh as the connection. What it throws fails the claim.
   */
  choose(hasRoom: (endpoint: Endpoint<C>) => boolean): Endpoint<C> | undefined
}

export interface Lease<C extends Poolable> {
  readonly connection: C
  /** Whether the connection had an earlier lease. */
  readonly reused: boolean
  /** How long the connection had stood idle. */
  readonly idleMs: number
  /** How long the claim waited for its connection to be made, if it did. */
  readonly connectMs: number | undefined
  /** The lease may last for ever, so it stops counting against the pool's limits. */
  markStreaming(): void
  /** Gives the connection back. Only the first call counts. */
  release(): void
}

export interface PoolObserver {
  opened(connectMs: number): void
  closed(reason: CloseReason): void
}
