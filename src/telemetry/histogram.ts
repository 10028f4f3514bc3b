/** The upper bound of each bucket, in milliseconds: from a pooled hop on loopback up to the default read timeout. */
export const BUCKETS_MS: readonly number[] = [0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1e3, 2.5e3, 5e3, 1e4, 3e4, 6e4]

export interface HistogramSnapshot {
  /** How many durations fell in each bucket alone. The extra last one holds those beyond every bound. */
  counts: number[]
  sumMs: number
}

/** Counts durations by bucket, with no labels to hash and nothing to allocate. */
export class Histogram {
  readonly #counts = Array.from({ length: BUCKETS_MS.length + 1 }, () => 0)
  #sumMs = 0

  observe(ms: number): void {
    let bucket = 0
    while (bucket < BUCKETS_MS.length && ms > (BUCKETS_MS[bucket] as number)) bucket++
    this.#counts[bucket] = (this.#counts[bucket] as number) + 1
    this.#sumMs += ms
  }

  snapshot(): HistogramSnapshot {
    return { counts: this.#counts.slice(), sumMs: this.#sumMs }
  }
}
