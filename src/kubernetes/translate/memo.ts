import { isDeepStrictEqual } from 'node:util'

interface Entry {
  inputs: readonly unknown[]
  value: unknown
  round: number
}

/** Carries results from one translation to the next, so that what has not changed stays the same object. */
export class Memo {
  readonly #entries = new Map<string, Entry>()
  #round = 0

  /** Computes the value only if an input is another object than last time. */
  derive<T>(key: string, inputs: readonly unknown[], compute: (earlier: T | undefined) => T): T {
    const entry = this.#entries.get(key)
    if (entry?.inputs.length === inputs.length && entry.inputs.every((input, at) => input === inputs[at])) {
      entry.round = this.#round
      return entry.value as T
    }
    const value = compute(entry?.value as T | undefined)
    this.#entries.set(key, { inputs, value, round: this.#round })
    return value
  }

  /** Like `derive`, and even after computing it keeps an equal earlier value. */
  get<T>(key: string, inputs: readonly unknown[], compute: () => T): T {
    return this.derive<T>(key, inputs, (earlier) => {
      const fresh = compute()
      return isDeepStrictEqual(earlier, fresh) ? (earlier as T) : fresh
    })
  }

  /** The earlier value if it is equal to this one, and otherwise this one. */
  keep<T>(key: string, value: T): T {
    return this.get(key, [value], () => value)
  }

  /** Ends a translation, and forgets what it did not ask for. */
  sweep(): void {
    for (const [key, { round }] of this.#entries) if (round !== this.#round) this.#entries.delete(key)
    this.#round++
  }
}

/** Caches a function of one object for as long as that object lives. */
export function perObject<Key extends object, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const values = new WeakMap<Key, Value>()
  return (key) => {
    if (!values.has(key)) values.set(key, compute(key))
    return values.get(key) as Value
  }
}
