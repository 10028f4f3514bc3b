import { AttemptError } from '../../http/attempt-error.js'
import type { Cancellation } from '../../http/cancellation.js'
import type { Clock } from '../../time/clock.js'

/** Where requests wait for a name's first answer. */
export class WaitingRoom {
  readonly #clock: Clock
  readonly #waiting = new Set<() => void>()

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** Resolves at the next `release`. */
  wait(timeout: number, cancellation: Cancellation): Promise<void> {
    return new Promise((resolve, reject) => {
      const leave = (error?: Error): void => {
        this.#waiting.delete(leave)
        cancellation.unsubscribe(leave)
        timer.cancel()
        if (error === undefined) resolve()
        else reject(error)
      }
      const timer = this.#clock.after(timeout, () => {
        const cause = `no answer from DNS within ${timeout} ms (timeouts.connect)`
        leave(new AttemptError('connect_timeout', { written: false, cause }))
      })
      this.#waiting.add(leave)
      cancellation.subscribe(leave)
    })
  }

  release(): void {
    for (const leave of this.#waiting) leave()
  }
}
