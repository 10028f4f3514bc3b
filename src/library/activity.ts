import { type Clock, LONGEST_TIMER_MS, type Timer } from '../time/clock.js'

/**
 * Keeps the process alive while work is running. The pool's sockets and timeouts do not do that by themselves, so
 * that an idle template lets it end.
 */
export class Activity {
  readonly #clock: Clock
  readonly #running = new Set<Promise<unknown>>()
  #hold: Timer | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  async during<T>(work: Promise<T>): Promise<T> {
    if (this.#running.size === 0) this.#hold = this.#clock.after(LONGEST_TIMER_MS, () => {})
    this.#running.add(work)
    try {
      return await work
    } finally {
      this.#running.delete(work)
      if (this.#running.size === 0) this.#hold?.cancel()
    }
  }

  /** Resolves when all that is running now has ended. */
  async settled(): Promise<void> {
    await Promise.allSettled(this.#running)
  }
}
