import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Steps } from './steps.js'

const MIN_SLICE_MS = 1.5
const MAX_SLICE_MS = 10
/** A slice lasts this part of the time that the last turn spent on other work, so that the work ends under load too. */
const BUSY_SHARE = 0.25

/** That of the current turn of the event loop, once it has begun. */
let slice: { end: number; turnOver: Promise<void> } | undefined
let sliceMs = MIN_SLICE_MS

/**
 * Runs steps that no request should wait for, such as those of a scrape. Unlike with `inTurns`, all callers share one
 * short slice in each turn of the event loop, first come first served, so more of them hold a request no longer than one.
 */
export async function inBackground<T>(steps: Steps<T>): Promise<T> {
  for (;;) {
    // This shares out the CPU, so it reads the real time and not a `Clock`.
    slice ??= beginSlice()
    if (performance.now() >= slice.end) {
      await slice.turnOver
      continue
    }
    const step = steps.next()
    if (step.done) return step.value
  }
}

function beginSlice(): NonNullable<typeof slice> {
  const end = performance.now() + sliceMs
  const turnOver = nextTurn().then(() => {
    slice = undefined
    sliceMs = Math.min(MAX_SLICE_MS, Math.max(MIN_SLICE_MS, (performance.now() - end) * BUSY_SHARE))
  })
  return { end, turnOver }
}
