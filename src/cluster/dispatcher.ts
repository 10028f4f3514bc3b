import type { Socket } from 'node:net'
import type { Clock } from '../time/clock.js'

/** As many as the kernel's own queue holds. */
const MAX_WAITING = 4096
const MAX_WAIT_MS = 30_000

export interface Taker {
  readonly isFull: boolean
  /** Rejects only if it has left the socket untouched. */
  take(listener: number, socket: Socket): Promise<void>
}

interface Waiting {
  listener: number
  socket: Socket
  since: number
}

/**
 * Hands clients' connections to the workers in turn. node:cluster could, but it closes a port with its last worker,
 * and loses a connection that is on its way to a worker that dies.
 */
export class Dispatcher {
  readonly #takers: () => readonly Taker[]
  readonly #clock: Clock
  /** Each is offered one connection at a time, so that a worker that is stuck holds up only that one. */
  readonly #busy = new Set<Taker>()
  #queue: Waiting[] = []
  #turn = 0
  #onIdle: (() => void) | undefined

  constructor(takers: () => readonly Taker[], clock: Clock) {
    this.#takers = takers
    this.#clock = clock
  }

  /** The socket must be paused. */
  add(listener: number, socket: Socket): void {
    socket.on('error', () => {})
    if (this.#queue.length >= MAX_WAITING) socket.destroy()
    else this.#queue.push({ listener, socket, since: this.#clock.now() })
    this.dispatch()
  }

  /** To be called whenever a worker may have become able to take a connection. */
  dispatch(): void {
    while (this.#queue.length > 0) {
      const taker = this.#choose()
      if (taker === undefined) return
      void this.#offer(taker, this.#queue.shift() as Waiting)
    }
    if (this.#busy.size === 0) this.#onIdle?.()
  }

  /** Closes the connections that have waited for so long. */
  expire(maxWaitMs = MAX_WAIT_MS): void {
    const limit = this.#clock.now() - maxWaitMs
    for (const { socket, since } of this.#queue) if (since <= limit) socket.destroy()
    this.#queue = this.#queue.filter(({ socket }) => !socket.destroyed)
  }

  /** Resolves when every connection has been taken. */
  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle = resolve
      this.dispatch()
    })
  }

  /** A worker that is full would refuse the client, which is right only when all are. */
  #choose(): Taker | undefined {
    const takers = this.#takers()
    const areAllFull = takers.every(({ isFull }) => isFull)
    for (let tried = 0; tried < takers.length; tried++) {
      this.#turn = (this.#turn + 1) % takers.length
      const taker = takers[this.#turn] as Taker
      if (!this.#busy.has(taker) && (areAllFull || !taker.isFull)) return taker
    }
    return undefined
  }

  async #offer(taker: Taker, waiting: Waiting): Promise<void> {
    this.#busy.add(taker)
    try {
      await taker.take(waiting.listener, waiting.socket)
      // Only this process's descriptor: the connection lives on in the worker.
      waiting.socket.destroy()
    } catch {
      this.#queue.unshift(waiting)
    }
    this.#busy.delete(taker)
    this.dispatch()
  }
}
