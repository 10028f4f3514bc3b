/** The buckets in use, in ascending order. Each is two items: its number, and its count. */
export type DurationCounts = readonly number[]

/** Each doubling of the duration is split into 2^5 buckets, so a bucket is at most 3.2% wide. */
const PRECISION_BITS = 5
const STEPS = 2 ** PRECISION_BITS
const NO_BUCKET = 2 ** 16

/**
 * Counts durations finely enough for percentiles, which the metrics' histograms cannot give: one of their buckets spans
 * 1 s to 2.5 s. prom-client's Summary and Node's RecordableHistogram do not fit, since these counts must be added across
 * processes and subtracted between two samples.
 */
export class Distribution {
  /** By the bucket's number, which takes only integer arithmetic to find. */
  readonly #counts: number[] = []
  #lowest = NO_BUCKET

  observe(ms: number): void {
    const micros = Math.floor(ms * 1000)
    const log2 = micros < 2 ** 31 ? 31 - Math.clz32(micros) : Math.floor(Math.log2(micros))
    const shift = Math.max(0, log2 - PRECISION_BITS)
    const bucket = shift * STEPS + (micros < 2 ** 31 ? micros >> shift : Math.floor(micros / 2 ** shift))
    this.#counts[bucket] = (this.#counts[bucket] ?? 0) + 1
    if (bucket < this.#lowest) this.#lowest = bucket
  }

  snapshot(): DurationCounts {
    const counts: number[] = []
    for (let bucket = this.#lowest; bucket < this.#counts.length; bucket++) {
      const count = this.#counts[bucket]
      if (count !== undefined) counts.push(bucket, count)
    }
    return counts
  }
}

export function countOf(counts: DurationCounts): number {
  let sum = 0
  for (let at = 1; at < counts.length; at += 2) sum += counts[at] as number
  return sum
}

export function addDurations(a: DurationCounts, b: DurationCounts): DurationCounts {
  return merge(a, b, 1)
}

/** What was counted between two samples. If a count has dropped, the counters were reset, and that is all of `after`. */
export function durationsSince(before: DurationCounts, after: DurationCounts): DurationCounts {
  const added = merge(after, before, -1)
  return added.some((item) => item < 0) ? after : added
}

/** The nearest-rank percentile, rounded down to its bucket's bound so that it never exceeds a real duration. */
export function percentileMs(counts: DurationCounts, percent: number): number | null {
  let rank = Math.ceil((countOf(counts) * percent) / 100)
  for (let at = 0; at < counts.length; at += 2) {
    rank -= counts[at + 1] as number
    if (rank <= 0) return lowerBoundMicros(counts[at] as number) / 1000
  }
  return null
}

function lowerBoundMicros(bucket: number): number {
  const shift = Math.max(0, Math.floor(bucket / STEPS) - 1)
  return (bucket - shift * STEPS) * 2 ** shift
}

function merge(a: DurationCounts, b: DurationCounts, sign: 1 | -1): DurationCounts {
  const merged: number[] = []
  let [atA, atB] = [0, 0]
  while (atA < a.length || atB < b.length) {
    const bucket = atB === b.length || (a[atA] as number) < (b[atB] as number) ? a[atA] : b[atB]
    let count = 0
    if (a[atA] === bucket) {
      count += a[atA + 1] as number
      atA += 2
    }
    if (b[atB] === bucket) {
      count += sign * (b[atB + 1] as number)
      atB += 2
    }
    if (count !== 0) merged.push(bucket as number, count)
  }
  return merged
}
