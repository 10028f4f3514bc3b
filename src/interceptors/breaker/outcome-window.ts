const SLICES = 10

export interface Outcomes {
  requests: number
  failures: number
}

/** Counts over a window that slides a tenth of its length at a time. Nothing older than the window is counted. */
export class OutcomeWindow {
  readonly #sliceMs: number
  /** Oldest first. */
  readonly #slices: (Outcomes & { number: number })[] = []
  readonly #total: Outcomes = { requests: 0, failures: 0 }

  constructor(lengthMs: number) {
    this.#sliceMs = lengthMs / SLICES
  }

  add(now: number, failed: boolean): void {
    const number = Math.floor(now / this.#sliceMs)
    let slice = this.#slices.at(-1)
    if (slice?.number !== number) {
      slice = { number, requests: 0, failures: 0 }
      this.#slices.push(slice)
    }
    slice.requests++
    this.#total.requests++
    if (!failed) return
    slice.failures++
    this.#total.failures++
  }

  totalAt(now: number): Readonly<Outcomes> {
    const expired = Math.floor(now / this.#sliceMs) - SLICES
    for (let oldest = this.#slices[0]; oldest !== undefined && oldest.number <= expired; oldest = this.#slices[0]) {
      this.#slices.shift()
      this.#total.requests -= oldest.requests
      this.#total.failures -= oldest.failures
    }
    return this.#total
  }
}
