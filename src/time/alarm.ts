import type { Clock, Timer } from './clock.js'

/**
 * A deadline that is cheap to move. Postponing it only stores a number: the one timer underneath wakes at the
 * old time and sleeps on. It never rings early, and does not keep the process alive.
 */
export class Alarm {
  readonly #clock: Clock
  readonly #ring: () => void
  #deadline = Infinity
  #wakesAt = Infinity
  #timer: Timer | undefined

  constructor(clock: Clock, ring: () => void) {
    this.#clock = clock
    this.#ring = ring
  }

  /** Rings `ms` from now, instead of when it would have. `Infinity` is never. */
  ringIn(ms: number): void {
    this.#moveTo(this.#clock.now() + ms)
  }

  /** Rings at `time`, unless it is due sooner already. */
  ringBy(time: number): void {
    if (time < this.#deadline) this.#moveTo(time)
  }

  silence(): void {
    this.#deadline = Infinity
  }

  /** Silences the alarm and frees its timer. */
  dispose(): void {
    this.#timer?.cancel()
    this.#timer = undefined
    this.#deadline = this.#wakesAt = Infinity
  }

  #moveTo(deadline: number): void {
    this.#deadline = deadline
    if (deadline >= this.#wakesAt) return
    this.#timer?.cancel()
    this.#wakesAt = deadline
    this.#timer = this.#clock.after(Math.max(0, deadline - this.#clock.now()), () => this.#wake(), true)
  }

  #wake(): void {
    const deadline = this.#deadline
    this.dispose()
    if (deadline <= this.#clock.now()) this.#ring()
    else this.#moveTo(deadline)
  }
}
