/** What stood at each position of a list in a worker's last report. */
export class ReportedList {
  readonly #meters: object[] = []
  readonly #stamps: (string | number)[] = []

  /** Whether this position holds something else than last time. A meter's `stamp` must change whenever its item does. */
  update(index: number, meter: object, stamp: string | number): boolean {
    if (this.#meters[index] === meter && this.#stamps[index] === stamp) return false
    this.#meters[index] = meter
    this.#stamps[index] = stamp
    return true
  }

  /** The primary forgets the positions beyond the end of a list, so they must be sent again if it grows. */
  end(length: number): void {
    this.#meters.length = this.#stamps.length = length
  }
}

/** What the primary already has of a worker's counts. A new one stands for nothing. */
export class LastReport {
  readonly routes = new ReportedList()
  readonly upstreams = new ReportedList()
}
