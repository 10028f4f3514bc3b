export interface Window {
  readonly endsAt: number
  /** The requests that were let in. */
  count: number
  refused: number
}

/** The share of a full table that is forgotten at once. So many new keys then fit before it happens again. */
const FORGOTTEN_SHARE = 0.25

const weightOf = ({ count, refused }: Window): number => count + refused

/** The open windows of one rule, by key. All have the same length, so the order of the map is that of their ends. */
export class Windows {
  readonly #lengthMs: number
  readonly #maxKeys: number
  readonly #byKey = new Map<string, Window>()

  constructor(lengthMs: number, maxKeys: number) {
    this.#lengthMs = lengthMs
    this.#maxKeys = maxKeys
  }

  get size(): number {
    return this.#byKey.size
  }

  /** The key's window; a new one if it has none that is open. */
  open(key: string, now: number): Window {
    const known = this.#byKey.get(key)
    if (known !== undefined && known.endsAt > now) return known
    this.#byKey.delete(key)
    if (this.size >= this.#maxKeys) this.#makeRoom(now)
    const window = { endsAt: now + this.#lengthMs, count: 0, refused: 0 }
    // A copy: a key that was cut from a longer text would keep all of that alive.
    this.#byKey.set(Buffer.from(key).toString(), window)
    return window
  }

  /** Returns when the next one ends, if any is left. */
  dropEnded(now: number): number | undefined {
    for (const [key, { endsAt }] of this.#byKey) {
      if (endsAt > now) return endsAt
      this.#byKey.delete(key)
    }
    return undefined
  }

  /** Forgets the keys that have sent least. By age alone, a flood of keys that are used once would clear every count. */
  #makeRoom(now: number): void {
    this.dropEnded(now)
    const surplus = this.size - Math.floor(this.#maxKeys * (1 - FORGOTTEN_SHARE))
    if (surplus <= 0) return
    const weights = Float64Array.from(this.#byKey.values(), weightOf).sort()
    const heaviest = weights[surplus - 1] as number
    // Among equals, the oldest go: they have the least time left.
    let equals = surplus - weights.indexOf(heaviest)
    for (const [key, window] of this.#byKey) {
      const weight = weightOf(window)
      if (weight < heaviest || (weight === heaviest && equals-- > 0)) this.#byKey.delete(key)
    }
  }
}
