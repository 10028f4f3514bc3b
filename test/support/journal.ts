import { inspect } from 'node:util'
import { within } from './wait.js'

/** Things that happened, in order. A test can await one whether it has happened already or not. */
export class Journal<T> {
  readonly all: T[] = []
  readonly #noun: string
  readonly #watchers = new Set<() => void>()

  constructor(noun: string) {
    this.#noun = noun
  }

  get length(): number {
    return this.all.length
  }

  add(entry: T): void {
    this.all.push(entry)
    for (const watcher of this.#watchers) watcher()
  }

  /** Calls back with each entry from now on. */
  follow(listener: (entry: T) => unknown): void {
    this.#watchers.add(() => listener(this.all.at(-1) as T))
  }

  /** The entry with this index, counted from 0. */
  at(index: number): Promise<T> {
    return this.#await(`${this.#noun} number ${index + 1}`, (_, position) => position === index)
  }

  /** The first entry that fits. */
  find(fits: (entry: T) => unknown, patienceMs?: number): Promise<T> {
    return this.#await(`a ${this.#noun} that fits ${fits}`, fits, patienceMs)
  }

  #await(what: string, fits: (entry: T, index: number) => unknown, patienceMs?: number): Promise<T> {
    const found = new Promise<T>((resolve) => {
      const look = () => {
        const index = this.all.findIndex(fits)
        if (index === -1) return
        this.#watchers.delete(look)
        resolve(this.all[index] as T)
      }
      this.#watchers.add(look)
      look()
    })
    return within(() => `${what}; so far: ${inspect(this.all, { depth: 1 }).slice(0, 2000)}`, found, patienceMs)
  }
}
