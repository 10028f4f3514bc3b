import type { Clock } from '../../time/clock.js'

/**
 * How long a connection has been silent on all its streams. Giving up on a stream leaves its connection open, so one
 * that died without a word has to be noticed. It is retired and not pinged: gRPC servers hang up on frequent pings.
 */
export class Silence {
  readonly #clock: Clock
  #heardAt = -Infinity
  /** When the first request since then was sent. */
  #askedAt: number | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  asked(): void {
    this.#askedAt ??= this.#clock.now()
  }

  heard(): void {
    this.#heardAt = this.#clock.now()
    this.#askedAt = undefined
  }

  lastedFor(ms: number): boolean {
    return this.#heardAt + ms <= this.#clock.now()
  }

  unansweredFor(ms: number): boolean {
    return this.#askedAt !== undefined && this.#askedAt + ms <= this.#clock.now()
  }
}
