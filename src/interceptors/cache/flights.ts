import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { Flight, type Outcome } from './flight.js'

/** How many uncacheable answers are remembered. Their keys are hashed, so this is a fixed, small amount of memory. */
const MOST_UNSHARED = 4096

const digest = (key: string): string => hash('sha256', key, 'base64')

/** One store's requests to the upstream. */
export class Flights {
  readonly #byKey = new Map<string, Flight>()
  readonly #byResource = new Map<string, Set<Flight>>()
  readonly #unshared = new LRUCache<string, true>({ max: MOST_UNSHARED })
  /** Nothing more is fetched for the cache's own sake. */
  isClosed = false

  find(key: string): Flight | undefined {
    const flight = this.#byKey.get(key)
    return flight?.isOpen ? flight : undefined
  }

  /** With a `key`, others may wait for it. */
  begin(resource: string, key: string | undefined): Flight {
    const flight = new Flight(resource, key)
    if (key !== undefined) this.#byKey.set(key, flight)
    this.#byResource.set(resource, (this.#byResource.get(resource) ?? new Set<Flight>()).add(flight))
    return flight
  }

  end(flight: Flight, outcome: Outcome): void {
    const { key, resource } = flight
    if (key !== undefined && this.#byKey.get(key) === flight) this.#byKey.delete(key)
    const others = this.#byResource.get(resource)
    if (others?.delete(flight) && others.size === 0) this.#byResource.delete(resource)
    flight.dismiss(outcome)
  }

  outdate(resource: string): void {
    for (const flight of this.#byResource.get(resource) ?? []) {
      flight.isOutdated = true
      flight.dismiss({ mayWaitAgain: true })
    }
  }

  /** Whether the last answer to such a request was of no use to others, so that none should wait for the next. */
  isUnshared(key: string): boolean {
    return this.#unshared.size > 0 && this.#unshared.get(digest(key)) === true
  }

  remember(key: string, isShared: boolean): void {
    if (!isShared) this.#unshared.set(digest(key), true)
    else if (this.#unshared.size > 0) this.#unshared.delete(digest(key))
  }

  close(): void {
    this.isClosed = true
    for (const flights of this.#byResource.values()) for (const flight of flights) flight.leftBy('cache')
  }
}
