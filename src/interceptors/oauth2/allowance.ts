import type { Clock } from '../../time/clock.js'

/** Lets something happen `burst` times at once, and once every `everyMs` in the long run. */
export class Allowance {
  readonly #clock: Clock
  readonly #burst: number
  readonly #everyMs: number
  /** When all that was spent has come back. */
  #fullAt = -Infinity

  constructor(clock: Clock, burst: number, everyMs: number) {
    this.#clock = clock
    this.#burst = burst
    this.#everyMs = everyMs
  }

  get isSpent(): boolean {
    return this.#fullAt - this.#clock.now() > (this.#burst - 1) * this.#everyMs
  }

  spend(): void {
    this.#fullAt = Math.max(this.#fullAt, this.#clock.now()) + this.#everyMs
  }
}
