import { LRUCache } from 'lru-cache'
import type { CacheCounts, CacheMeter } from '../../telemetry/cache-meter.js'
import { type Content, Memory } from './content.js'
import { Flights } from './flights.js'
import type { Head } from './head.js'
import type { Selector } from './inquiry.js'

export interface Entry {
  resource: string
  variant: string
  head: Head
  content: Content
}

/** What is stored for one URL. */
interface Shelf {
  entries: Set<Entry>
  /** The distinct selectors of its entries, nearly always one, and how many have each. */
  selectors: Map<string, { selector: Selector; count: number }>
}

/** About what the objects around an entry, and around each name or value in it, take of the heap. */
const ENTRY_OVERHEAD = 2048
const STRING_OVERHEAD = 32

/** One upstream's stored responses. The least recently used go first. */
export class CacheStore {
  /** Hears of each resource that a request has changed, for the stores of other workers. */
  onWrite: ((resource: string) => void) | undefined
  readonly memory: Memory
  readonly meter: CacheMeter
  readonly flights = new Flights()
  readonly #entries: LRUCache<string, Entry>
  readonly #shelves = new Map<string, Shelf>()

  constructor(maxSize: number, meter: CacheMeter) {
    this.meter = meter
    this.memory = new Memory(maxSize, () => this.#evict())
    // `memory` also counts bodies, in and out of entries, so it always evicts before this limit is reached.
    this.#entries = new LRUCache({ maxSize, sizeCalculation: overheadOf, dispose: (entry) => this.#forget(entry) })
  }

  selectorsOf(resource: string): Selector[] {
    return Array.from(this.#shelves.get(resource)?.selectors.values() ?? [], ({ selector }) => selector)
  }

  get(variant: string): Entry | undefined {
    return this.#entries.get(variant)
  }

  /** The caller holds its content. An answer to an earlier request does not replace that to a later one. */
  put(entry: Entry): boolean {
    const { resource, variant, head, content } = entry
    if ((this.#entries.peek(variant)?.head.requestedAt ?? -Infinity) > head.requestedAt) return false
    this.#entries.delete(variant)
    if (!this.memory.take(overheadOf(entry))) return false
    content.keep()
    this.#entries.set(variant, entry)
    const shelf: Shelf = this.#shelves.get(resource) ?? { entries: new Set(), selectors: new Map() }
    const count = (shelf.selectors.get(head.selector.id)?.count ?? 0) + 1
    shelf.selectors.set(head.selector.id, { selector: head.selector, count })
    shelf.entries.add(entry)
    this.#shelves.set(resource, shelf)
    return true
  }

  remove(entry: Entry): void {
    if (this.#entries.peek(entry.variant) === entry) this.#entries.delete(entry.variant)
  }

  /** Drops all variants, and keeps answers that are still on their way from being stored. */
  invalidate(resource: string): void {
    for (const entry of this.#shelves.get(resource)?.entries ?? []) this.remove(entry)
    this.flights.outdate(resource)
  }

  counts(): CacheCounts {
    return { ...this.meter.snapshot(), entries: this.#entries.size, bytes: this.memory.used }
  }

  close(): void {
    this.flights.close()
  }

  #evict(): boolean {
    if (this.#entries.pop() === undefined) return false
    this.meter.evicted()
    return true
  }

  #forget(entry: Entry): void {
    this.memory.used -= overheadOf(entry)
    entry.content.drop()
    const { entries, selectors } = this.#shelves.get(entry.resource) as Shelf
    const { id } = entry.head.selector
    const use = selectors.get(id)
    if (use !== undefined && --use.count === 0) selectors.delete(id)
    entries.delete(entry)
    if (entries.size === 0) this.#shelves.delete(entry.resource)
  }
}

function overheadOf({ resource, variant, head }: Entry): number {
  return [resource, variant, ...head.headers.raw].reduce(
    (sum, text) => sum + text.length + STRING_OVERHEAD,
    ENTRY_OVERHEAD,
  )
}
