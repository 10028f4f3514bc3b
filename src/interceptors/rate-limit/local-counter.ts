import { Alarm } from '../../time/alarm.js'
import type { Clock } from '../../time/clock.js'
import type { RateClaim, RateCounter, RateVerdict } from './counter.js'
import { Windows } from './windows.js'

const MAX_KEYS = 100_000
const SWEEP_MS = 1000

/** Counts in this process. It needs no closing: what has run out is dropped, by a timer that keeps nothing alive. */
export class LocalCounter implements RateCounter {
  readonly #clock: Clock
  readonly #maxKeys: number
  readonly #rules = new Map<string, Windows>()
  readonly #sweeper: Alarm

  /** `maxKeys` is for each rule, so that a flood on one leaves the others alone. */
  constructor(clock: Clock, maxKeys = MAX_KEYS) {
    this.#clock = clock
    this.#maxKeys = maxKeys
    this.#sweeper = new Alarm(clock, () => this.#sweep())
  }

  /** How many keys it holds. */
  get size(): number {
    return [...this.#rules.values()].reduce((sum, windows) => sum + windows.size, 0)
  }

  take({ rule, key, limit, perMs }: RateClaim): RateVerdict {
    const now = this.#clock.now()
    const window = this.#windowsOf(rule, perMs).open(key, now)
    this.#sweeper.ringBy(window.endsAt + SWEEP_MS)
    if (window.count >= limit) {
      window.refused += 1
      return { waitMs: window.endsAt - now }
    }
    window.count += 1
    return { waitMs: 0 }
  }

  #windowsOf(rule: string, perMs: number): Windows {
    const name = `${perMs} ${rule}`
    const known = this.#rules.get(name)
    if (known !== undefined) return known
    const windows = new Windows(perMs, this.#maxKeys)
    this.#rules.set(name, windows)
    return windows
  }

  #sweep(): void {
    for (const [name, windows] of this.#rules) {
      const nextEnd = windows.dropEnded(this.#clock.now())
      if (nextEnd === undefined) this.#rules.delete(name)
      else this.#sweeper.ringBy(nextEnd + SWEEP_MS)
    }
  }
}
