import { createHash, createHmac, randomBytes } from 'node:crypto'
import type { Server } from 'node:tls'
import type { Clock, Timer } from '../../time/clock.js'

/** Whoever learns a ticket key can read the TLS 1.2 sessions that it sealed, so no key is kept for longer than this. */
const SECRET_LIFETIME_MS = 6 * 3600_000

/** Calls back with a new secret at once, and again at the end of each lifetime. No secret follows from another. */
export function rotateTicketSecret(clock: Clock, onSecret: (secret: Uint8Array) => void): Timer {
  let timer: Timer
  function rotate(): void {
    onSecret(randomBytes(32))
    timer = clock.after(SECRET_LIFETIME_MS, rotate, true)
  }
  rotate()
  return { cancel: () => timer.cancel() }
}

/** The keys that seal session tickets. Processes with the same secret derive the same keys, and resume each other's sessions. */
export class TicketKeys {
  readonly #clock: Clock | undefined
  /** The digest of each server's scope. Open connections keep a replaced server alive, and its key must expire too. */
  readonly #scopes = new Map<WeakRef<Server>, Buffer>()
  #secret: Uint8Array = randomBytes(32)
  #rotation: Timer | undefined

  /** Given a clock, it rotates its own secret. A worker gives none, and calls `setSecret` with the primary's secrets. */
  constructor(clock?: Clock) {
    this.#clock = clock
  }

  /** Keeps `server` supplied with keys. Only a server with an equal `scope` can open its tickets. */
  supply(server: Server, scope: unknown): void {
    this.#rotation ??= this.#clock && rotateTicketSecret(this.#clock, (secret) => this.setSecret(secret))
    const digest = createHash('sha256').update(JSON.stringify(scope)).digest()
    this.#scopes.set(new WeakRef(server), digest)
    this.#setKeys(server, digest)
  }

  /** All earlier tickets stop working, because Node's TLS server holds only one key at a time. */
  setSecret(secret: Uint8Array): void {
    this.#secret = secret
    for (const [reference, digest] of this.#scopes) {
      const server = reference.deref()
      if (server === undefined) this.#scopes.delete(reference)
      else this.#setKeys(server, digest)
    }
  }

  close(): void {
    this.#rotation?.cancel()
  }

  #setKeys(server: Server, digest: Buffer): void {
    // SHA-384 gives the 48 bytes that Node takes.
    server.setTicketKeys(createHmac('sha384', this.#secret).update(digest).digest())
  }
}
