import { SHORTEST_AGE_MS } from './idle-evidence.js'
import type { Member } from './member.js'
import type { Lease, Poolable } from './types.js'

/** A lease that keeps its member's counts, and reports each change. */
export class MemberLease<C extends Poolable> implements Lease<C> {
  readonly connection: C
  readonly reused: boolean
  readonly idleMs: number
  connectMs: number | undefined
  readonly #member: Member<C>
  readonly #changed: (member: Member<C>) => void
  #state: 'leased' | 'streaming' | 'released' = 'leased'

  constructor(member: Member<C>, now: number, changed: (member: Member<C>) => void) {
    this.connection = member.connection
    this.reused = member.uses > 0
    this.idleMs = member.leases === 0 ? now - member.idleSince : 0
    this.#member = member
    this.#changed = changed
    member.leases++
    member.uses++
  }

  markStreaming(): void {
    if (this.#state !== 'leased') return
    this.#state = 'streaming'
    this.#member.streams++
    this.#changed(this.#member)
  }

  release(): void {
    if (this.#state === 'released') return
    if (this.#state === 'streaming') this.#member.streams--
    this.#state = 'released'
    this.#member.leases--
    // A connection that failed its request has been retired by now.
    if (this.idleMs > SHORTEST_AGE_MS && this.reused && this.#member.retired === undefined) {
      this.#member.learner.succeeded(this.idleMs)
    }
    this.#changed(this.#member)
  }
}
