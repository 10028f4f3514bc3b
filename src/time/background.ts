import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import type { Steps } from './steps.js'

const MIN_SLICE_MS = 1.5
const MAX_SLICE_MS = 10
/** A request takes several turns of the event loop. With a slice in each, it would wait for as many. */
const PAUSE_MS = 2
/** A busy loop makes the pause longer. The next slice lasts this part of it, so that the work ends under load too. */
const BUSY_SHARE = 0.25

/** The current one, from its beginning to the end of the pause after it. */
let slice: { end: number; over: Promise<void> } | undefined
let sliceMs = MIN_SLICE_MS

/**
 * Runs steps that no request should wait for, such as those of a scrape. Unlike with `inTurns`, all callers share the
 * same short slices, first come first served, so several of them hold a request no longer than one does.
 */
export async function inBackground<T>(steps: Steps<T>): Promise<T> {
  for (;;) {
    // This shares out the CPU, so it reads the real time and not a `Clock`.
    slice ??= { end: performance.now() + sliceMs, over: endSlice() }
    if (performance.now() >= slice.end) {
      await slice.over
      continue
    }
    const step = steps.next()
    if (step.done) return step.value
  }
}

async function endSlice(): Promise<void> {
  await nextTurn()
  const pausedAt = performance.now()
  if (slice !== undefined && pausedAt >= slice.end) await sleep(PAUSE_MS)
  sliceMs = Math.min(MAX_SLICE_MS, Math.max(MIN_SLICE_MS, (performance.now() - pausedAt) * BUSY_SHARE))
  slice = undefined
}
