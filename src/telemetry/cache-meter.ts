const NO_ANSWERS = { hit: 0, stale: 0, revalidated: 0, collapsed: 0, miss: 0, bypass: 0 }

/** What the cache did for a request. */
export type CacheResult = keyof typeof NO_ANSWERS

export interface CacheCounts {
  requests: Record<CacheResult, number>
  evictions: number
  entries: number
  bytes: number
}

/** What one upstream's cache has done, as plain numbers. */
export class CacheMeter {
  readonly #requests = { ...NO_ANSWERS }
  #evictions = 0

  answered(result: CacheResult): void {
    this.#requests[result]++
  }

  evicted(): void {
    this.#evictions++
  }

  snapshot(): Pick<CacheCounts, 'requests' | 'evictions'> {
    return { requests: { ...this.#requests }, evictions: this.#evictions }
  }
}
