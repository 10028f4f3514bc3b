import { LRUCache } from 'lru-cache'
import { InFlightRequests } from './in-flight.js'
import type { VarySelector } from './lookup.js'
import type { CacheCounts, CacheMeter } from './metrics.js'
import { MemoryBudget, type StoredBody } from './stored-body.js'
import type { StoredHead } from './stored-head.js'

export interface Entry {
  resource: string
  variant: string
  head: StoredHead
  content: StoredBody
}

/** What is stored for one URL. */
interface ResourceEntries {
  entries: Set<Entry>
  /** The distinct selectors of its entries, nearly always one. */
  selectors: readonly VarySelector[]
  /** How many entries have each selector, by its id. */
  counts: Map<string, number>
}

/** Estimated heap overhead in bytes: of an entry, and of each header name or value in it. */
const ENTRY_OVERHEAD = 2048
const STRING_OVERHEAD = 32

/** One upstream's stored responses. The least recently used are evicted first. */
export class CacheStore {
  /** Called for each resource that a request has changed, so that other workers can invalidate it too. */
  onWrite: ((resource: string) => void) | undefined
  readonly memory: MemoryBudget
  readonly meter: CacheMeter
  readonly inFlight = new InFlightRequests()
  readonly #entries: LRUCache<string, Entry>
  readonly #byResource = new Map<string, ResourceEntries>()

  constructor(maxSize: number, meter: CacheMeter) {
    this.meter = meter
    this.memory = new MemoryBudget(maxSize, () => this.#evict())
    // `memory` counts the bodies too, so it always evicts before the LRU cache reaches this limit.
    this.#entries = new LRUCache({ maxSize, sizeCalculation: overheadOf, dispose: (entry) => this.#forget(entry) })
  }

  selectorsOf(resource: string): readonly VarySelector[] {
    return this.#byResource.get(resource)?.selectors ?? []
  }

  get(variant: string): Entry | undefined {
    return this.#entries.get(variant)
  }

  /** Stores an entry, unless a later request's response is there already. The caller must hold the entry's content. */
  put(entry: Entry): boolean {
    const { resource, variant, head, content } = entry
    if ((this.#entries.peek(variant)?.head.requestedAt ?? -Infinity) > head.requestedAt) return false
    this.#entries.delete(variant)
    if (!this.memory.take(overheadOf(entry))) return false
    content.addEntry()
    this.#entries.set(variant, entry)
    const stored: ResourceEntries = this.#byResource.get(resource) ?? {
      entries: new Set(),
      selectors: [],
      counts: new Map(),
    }
    const count = stored.counts.get(head.selector.id) ?? 0
    stored.counts.set(head.selector.id, count + 1)
    if (count === 0) stored.selectors = stored.selectors.concat(head.selector)
    stored.entries.add(entry)
    this.#byResource.set(resource, stored)
    return true
  }

  remove(entry: Entry): void {
    if (this.#entries.peek(entry.variant) === entry) this.#entries.delete(entry.variant)
  }

  /** Removes all variants of a resource, and keeps in-flight responses for it from being stored. */
  invalidate(resource: string): void {
    for (const entry of this.#byResource.get(resource)?.entries ?? []) this.remove(entry)
    this.inFlight.invalidate(resource)
  }

  counts(): CacheCounts {
    return { ...this.meter.snapshot(), entries: this.#entries.size, bytes: this.memory.used }
  }

  close(): void {
    this.inFlight.close()
  }

  #evict(): boolean {
    if (this.#entries.pop() === undefined) return false
    this.meter.evicted()
    return true
  }

  #forget(entry: Entry): void {
    this.memory.used -= overheadOf(entry)
    entry.content.removeEntry()
    const stored = this.#byResource.get(entry.resource) as ResourceEntries
    const { entries, counts } = stored
    const { id } = entry.head.selector
    const count = (counts.get(id) as number) - 1
    if (count > 0) counts.set(id, count)
    else {
      counts.delete(id)
      stored.selectors = stored.selectors.filter((selector) => selector.id !== id)
    }
    entries.delete(entry)
    if (entries.size === 0) this.#byResource.delete(entry.resource)
  }
}

function overheadOf({ resource, variant, head }: Entry): number {
  return [resource, variant, ...head.headers.raw].reduce(
    (sum, text) => sum + text.length + STRING_OVERHEAD,
    ENTRY_OVERHEAD,
  )
}
