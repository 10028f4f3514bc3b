/** One request's claim on a limit. Plain JSON, so that it can be sent to another process. */
export interface RateClaim {
  /** Names the limit. Each has its own counts. */
  rule: string
  /** Who is counted. It is short. */
  key: string
  limit: number
  /** The length of a window, which opens with a key's first request. */
  perMs: number
}

export interface RateVerdict {
  /** 0 lets the request in. Anything else refuses it, and is the time that is left of the window. */
  waitMs: number
}

/** Wherever the counts are kept. One that cannot answer rejects, and does not take long over it. */
export interface RateCounter {
  take(claim: RateClaim): RateVerdict | Promise<RateVerdict>
}
