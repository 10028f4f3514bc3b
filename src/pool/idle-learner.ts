import {
  afterClose,
  afterSuccess,
  afterSurvival,
  areAlike,
  type Evidence,
  latestAlike,
  NO_EVIDENCE,
  SHORTEST_AGE_MS,
} from './idle-evidence.js'

/** Connections are retired at this share of the earliest age at which the peer closes them. */
const SAFE_SHARE = 0.8
/** Moments that lie closer than this cannot be told apart. */
const INSTANT_MS = 40
/** A peer that cannot be reached so soon after a close was going down. */
const RESTART_MS = 5000
const LONGEST_CANARY_PAUSE_MS = 60_000
/** No canary can test a peer that drops connections without a word, so such a limit is trusted for this long. */
const UNSEEN_TRUST_MS = 600_000
/** So many canaries that outlive the limit disprove it, even if each has to give way before its time is up. */
const SURVIVORS_NEEDED = 3

/** Closes with one cause: a restart, one sweep of a timer, or the end of one burst. They count as one. */
interface Occasion {
  readonly at: number
  readonly idleSince: number
  readonly before: Evidence
  youngest: number
  oldest: number
  seen: boolean
  restart: boolean
}

/** Learns at what idle age one endpoint closes connections, and so when to retire them. */
export class IdleLearner {
  /** How long a connection may stand idle; `Infinity` while nothing is known. */
  limit = Infinity
  readonly #onChange: (limit: number, closesAt: number | undefined) => void
  #evidence = NO_EVIDENCE
  #occasion: Occasion | undefined
  #learnedAt = 0
  #nextCanaryAt = 0
  #survivors = 0

  constructor(onChange: (limit: number, closesAt: number | undefined) => void) {
    this.#onChange = onChange
  }

  /** The age beyond which an open connection speaks against the limit. */
  get disprovedAt(): number {
    return latestAlike(this.#evidence.belief?.earliest ?? Infinity)
  }

  wantsCanary(now: number): boolean {
    return this.limit < Infinity && (now >= this.#nextCanaryAt || this.#evidence.closes.length > 0)
  }

  /** The peer closed a connection at this idle age. Unless that was `seen`, a request ran into it. */
  closed(age: number, seen: boolean, now: number): void {
    const occasion = this.#occasionOf(age, now)
    occasion.youngest = Math.min(occasion.youngest, age)
    occasion.oldest = Math.max(occasion.oldest, age)
    occasion.seen ||= seen
    // An idle timer spares the young.
    occasion.restart ||= !areAlike(occasion.youngest, occasion.oldest)
    const { limit } = this
    this.#adopt(occasion.restart ? occasion.before : afterClose(occasion.before, occasion.youngest, occasion.seen))
    this.#survivors = 0
    if (this.limit !== limit) this.#learnedAt = this.#nextCanaryAt = now
    else if (limit < Infinity) this.#nextCanaryAt = now + Math.min(10 * limit, LONGEST_CANARY_PAUSE_MS)
  }

  unreachable(now: number): void {
    const occasion = this.#occasion
    if (occasion === undefined || occasion.restart || now - occasion.at > RESTART_MS) return
    occasion.restart = true
    this.#adopt(occasion.before)
  }

  /** A request succeeded on a connection that had been idle for so long. */
  succeeded(age: number): void {
    if (this.#evidence.closes.length > 0 || age > this.limit) this.#adopt(afterSuccess(this.#evidence, age))
  }

  /** A connection was still open at this idle age. */
  survived(age: number): void {
    if (this.#evidence.closes.length > 0) this.#adopt(afterSurvival(this.#evidence, age))
  }

  /** A canary was still open when its time was up, or when it `gaveWay`. */
  canarySurvived(age: number, gaveWay: boolean, now: number): void {
    if (age < this.disprovedAt || (gaveWay && ++this.#survivors < SURVIVORS_NEEDED)) return
    if (!this.#evidence.belief?.seen && now - this.#learnedAt < UNSEEN_TRUST_MS) return
    this.#occasion = undefined
    this.#adopt(NO_EVIDENCE)
  }

  #occasionOf(age: number, now: number): Occasion {
    if (this.#occasion === undefined || !belongsTo(this.#occasion, age, now)) {
      const before = this.#evidence
      this.#occasion = {
        at: now,
        idleSince: now - age,
        before,
        youngest: age,
        oldest: age,
        seen: false,
        restart: false,
      }
    }
    return this.#occasion
  }

  #adopt(evidence: Evidence): void {
    this.#evidence = evidence
    const closesAt = evidence.belief?.earliest
    const limit = Math.floor(SAFE_SHARE * (closesAt ?? Infinity))
    if (limit === this.limit) return
    this.limit = limit
    this.#onChange(limit, closesAt)
  }
}

function belongsTo(occasion: Occasion, age: number, now: number): boolean {
  const firstAge = occasion.at - occasion.idleSince
  const sameBurst = Math.abs(now - age - occasion.idleSince) < INSTANT_MS
  if (sameBurst && areAlike(age, firstAge)) return true
  const gap = now - occasion.at
  if (gap >= SHORTEST_AGE_MS) return false
  // A later close at the very same age follows each connection's own timer, which a restart does not.
  return occasion.restart || gap < INSTANT_MS || Math.abs(age - firstAge) > gap / 4
}
