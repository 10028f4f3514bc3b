export interface Timer {
  cancel(): void
}

/** The source of time for everything that waits, so that tests can move it by hand. */
export interface Clock {
  /** Milliseconds on a scale that never goes back. */
  now(): number
  /** Calls back once. A `background` timer does not keep the process alive. */
  after(ms: number, callback: () => void, background?: boolean): Timer
}

// Node fires a longer timer at once.
export const LONGEST_TIMER_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => performance.now(),
  after(ms, callback, background = false) {
    const timeout = setTimeout(callback, Math.min(Math.ceil(ms), LONGEST_TIMER_MS))
    if (background) timeout.unref()
    return { cancel: () => clearTimeout(timeout) }
  },
}
