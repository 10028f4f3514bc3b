/** A close that comes sooner is a reaction to the response, not to idleness. */
export const SHORTEST_AGE_MS = 250
const CLOSES_NEEDED = 3
const CLOSES_KEPT = 8
/** So many requests that succeed at a greater age disprove a close, even within a coarse timer's spread. */
const DOUBTS_ALLOWED = 10
/** Ages that differ by no more than this share are the same, but for noise. */
const NOISE = 0.05

/** One occasion on which a peer closed idle connections. */
export interface Close {
  /** How long the youngest of them had been idle. */
  readonly age: number
  /** Whether the close itself was seen, and not just a request that ran into it. */
  readonly seen: boolean
  /** How many requests have since succeeded at a greater age. */
  readonly doubts: number
}

/** The ages between which a peer is believed to close. */
export interface Belief {
  readonly earliest: number
  readonly latest: number
  readonly seen: boolean
}

/** What is known of a peer's idle limit. It never changes, so that a step can be taken back. */
export interface Evidence {
  readonly belief: Belief | undefined
  /** Those that the belief does not explain, oldest first. */
  readonly closes: readonly Close[]
}

export const NO_EVIDENCE: Evidence = { belief: undefined, closes: [] }

/** The greatest age at which a timer that can close at `age` may do so: many servers look only once a second. */
export function latestAlike(age: number): number {
  return age + 1.1 * Math.min(age, 1000)
}

export function areAlike(one: number, other: number): boolean {
  return Math.max(one, other) <= latestAlike(Math.min(one, other))
}

export function afterClose(evidence: Evidence, age: number, seen: boolean): Evidence {
  if (age < SHORTEST_AGE_MS) return evidence
  const { belief } = evidence
  if (belief !== undefined && Math.abs(age - belief.earliest) <= NOISE * belief.earliest) {
    // Earlier closes may yet add up to a timer that is coarser than it first looked.
    const closes = afterSuccess(evidence, age).closes.filter((close) => close.age < age)
    return { belief: { ...belief, seen: belief.seen || seen }, closes }
  }
  // A few closes seldom show the very start of a coarse timer's spread.
  if (belief !== undefined && isCoarse(belief) && age < belief.earliest && areAlike(age, belief.latest)) {
    return { belief: { ...belief, earliest: age }, closes: [] }
  }
  const earlier = seen ? afterSurvival(evidence, age).closes : evidence.closes
  const closes = [...earlier, { age, seen, doubts: 0 }].slice(-CLOSES_KEPT)
  const found = agreementIn(closes)
  return found === undefined ? { belief, closes } : { belief: reconcile(belief, found), closes: [] }
}

/** A connection was still open at this age. That says nothing against a peer that drops them without a word. */
export function afterSurvival({ belief, closes }: Evidence, age: number): Evidence {
  return { belief, closes: closes.filter((close) => !close.seen || age <= latestAlike(close.age)) }
}

/** A request succeeded on a connection that had been idle for so long. */
export function afterSuccess({ belief, closes }: Evidence, age: number): Evidence {
  return {
    belief: belief !== undefined && age <= latestAlike(belief.earliest) ? belief : undefined,
    closes: closes
      .map((close) => (age > close.age ? { ...close, doubts: close.doubts + 1 } : close))
      .filter((close) => age <= latestAlike(close.age) && close.doubts < DOUBTS_ALLOWED),
  }
}

function isCoarse({ earliest, latest }: Belief): boolean {
  return latest - earliest > Math.max(50, NOISE * earliest)
}

function agreementIn(closes: readonly Close[]): Belief | undefined {
  for (const { age: earliest } of closes) {
    const alike = closes.filter(({ age }) => age >= earliest && age <= latestAlike(earliest))
    if (alike.length < CLOSES_NEEDED) continue
    return { earliest, latest: Math.max(...alike.map(({ age }) => age)), seen: alike.some(({ seen }) => seen) }
  }
  return undefined
}

/** Closes late in a coarse timer's spread do not mean that its start has moved. */
function reconcile(held: Belief | undefined, found: Belief): Belief {
  if (held === undefined || found.earliest < held.earliest || !areAlike(held.earliest, found.latest)) return found
  if (!isCoarse(held) && !isCoarse(found)) return found
  return { earliest: held.earliest, latest: Math.max(held.latest, found.latest), seen: held.seen || found.seen }
}
