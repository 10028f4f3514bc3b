// Not the global one, which is reached through a getter.
import { performance } from 'node:perf_hooks'
import { Deadline, LONGEST_TIMER_MS } from './deadline.js'

export { LONGEST_TIMER_MS }

export interface Timer {
  cancel(): void
}

/** The source of time for everything that waits, so that tests can move it by hand. */
export interface Clock {
  /** Milliseconds on a scale that never goes back. */
  now(): number
  /** Calls back once. A `background` timer does not keep the process alive. */
  after(ms: number, callback: () => void, background?: boolean): Timer
  /** Like `after`, for giving up on a peer: it calls back only once the input that is waiting has been read. */
  deadline(ms: number, callback: () => void, background?: boolean): Timer
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(ms, callback, background = false) {
    const timeout = setTimeout(callback, Math.min(Math.ceil(ms), LONGEST_TIMER_MS))
    if (background) timeout.unref()
    return { cancel: () => clearTimeout(timeout) }
  },
  deadline: (ms, callback, background = false) => new Deadline(ms, callback, background),
}
