import type { PoolSettings } from '../config/settings.js'
import type { CloseReason } from '../telemetry/upstream-meter.js'
import { Alarm } from '../time/alarm.js'
import type { Clock } from '../time/clock.js'
import type { Group } from './group.js'
import type { Member } from './member.js'
import type { Poolable, PoolObserver } from './types.js'

/** The pool's books: which connections exist, which of them count and are free, and when each must go. */
export class Inventory<C extends Poolable> {
  readonly members = new Map<Member<C>, Group<C>>()
  /**
   * Retired connections that stay open, never leased, to show whether a learned idle limit still holds. They take
   * only room that nothing else wants.
   */
  readonly #canaries = new Map<Group<C>, Member<C>>()
  readonly #limits: PoolSettings
  readonly #clock: Clock
  readonly #observer: PoolObserver
  readonly #eviction: Alarm
  #size = 0
  #idle = 0

  /** `onEvicted` hears that time alone has made room. */
  constructor(limits: PoolSettings, clock: Clock, observer: PoolObserver, onEvicted: () => void) {
    this.#limits = limits
    this.#clock = clock
    this.#observer = observer
    this.#eviction = new Alarm(clock, () => {
      this.evictExpired()
      onEvicted()
    })
  }

  get hasIdle(): boolean {
    return this.#idle > 0
  }

  get isFull(): boolean {
    return this.#size >= this.#limits.maxConnections
  }

  isGroupFull(group: Group<C>): boolean {
    return group.size >= this.#limits.maxPerTarget
  }

  /** Takes up places, or with a negative number frees them. */
  occupy(group: Group<C>, places: number): void {
    group.size += places
    this.#size += places
  }

  /** The connection to lease next. A busy event loop delays eviction, so expiry is checked here too. */
  nextSpare(group: Group<C>, now: number): Member<C> | undefined {
    for (;;) {
      const member = group.spare[group.spare.length - 1]
      if (member?.spentBy(now) === undefined) return member
      this.review(member, now)
    }
  }

  retire(member: Member<C>, reason: CloseReason): void {
    member.retired ??= reason
    this.review(member, this.#clock.now())
  }

  /** The connection itself says that it must start no more requests. */
  withdraw(member: Member<C>, reason: CloseReason): void {
    const { learner } = member
    const { limit } = learner
    const now = this.#clock.now()
    const isCanary = this.#isCanary(member)
    // Servers give a connection's first request a timeout of its own.
    if (reason === 'peer' && member.uses > 0 && (member.idle || isCanary)) {
      learner.closed(now - member.idleSince, true, now)
    }
    if (isCanary) this.#close(member, 'idle')
    else this.retire(member, reason)
    if (learner.limit !== limit) this.evictExpired()
  }

  /** Brings the books in line with a connection's state. Every change to a connection ends here. */
  review(member: Member<C>, now: number): void {
    const group = this.members.get(member)
    if (group === undefined) return
    if (member.leases === 0 && !member.idle && member.retired === undefined) member.idleSince = now
    member.retired ??= group.drained ? 'drained' : member.spentBy(now)

    const hasCapacity = member.leases < member.connection.capacity
    // While it only carried streams, its place may have gone to another.
    if (hasCapacity && !member.counted && (this.isFull || this.isGroupFull(group))) member.retired ??= 'max_idle'
    const spare = hasCapacity && member.retired === undefined
    const idle = member.leases === 0 && member.retired === undefined
    const counted = spare || idle || member.leases > member.streams

    if (spare && !member.spare) group.spare.push(member)
    else if (!spare && member.spare) removeLast(group.spare, member)
    this.occupy(group, Number(counted) - Number(member.counted))
    this.#idle += Number(idle) - Number(member.idle)
    member.spare = spare
    member.idle = idle
    member.counted = counted

    if (idle) this.#eviction.ringBy(member.idleDeadline)
    else if (member.leases === 0) this.#dismiss(member, group, now)
  }

  trimIdle(): void {
    while (this.#idle > this.#limits.maxIdle) this.evictLongestIdle()
    if (this.#canaries.size > 0) this.trimCanaries()
  }

  trimCanaries(): void {
    const now = this.#clock.now()
    for (const [group, canary] of this.#canaries) {
      if (this.#fitsCanaries(this.#canaries.size, group)) continue
      this.#close(canary, 'idle')
      group.learner.canarySurvived(now - canary.idleSince, true, now)
    }
  }

  evictLongestIdle(): void {
    let longest: Member<C> | undefined
    for (const member of this.members.keys()) {
      if (member.idle && (longest === undefined || member.idleSince < longest.idleSince)) longest = member
    }
    if (longest !== undefined) this.retire(longest, 'max_idle')
  }

  evictExpired(): void {
    const now = this.#clock.now()
    for (const member of this.members.keys()) if (member.leases === 0) this.review(member, now)
  }

  #isCanary(member: Member<C>): boolean {
    return this.#canaries.get(this.members.get(member) as Group<C>) === member
  }

  #fitsCanaries(count: number, group: Group<C>): boolean {
    const { maxConnections, maxIdle } = this.#limits
    return this.#size + count <= maxConnections && this.#idle + count <= maxIdle && !this.isGroupFull(group)
  }

  /** Closes a retired connection that has no lease, unless it serves as a canary. */
  #dismiss(member: Member<C>, group: Group<C>, now: number): void {
    const { learner } = group
    if (member.retired === 'idle' && member.uses > 0 && !this.#canaries.has(group)) {
      learner.survived(Math.min(now, member.idleDeadline) - member.idleSince)
      if (learner.wantsCanary(now) && this.#fitsCanaries(this.#canaries.size + 1, group)) {
        this.#canaries.set(group, member)
      }
    }
    if (this.#canaries.get(group) === member && !group.drained && learner.limit < Infinity) {
      const deadline = member.canaryDeadline
      if (now < deadline) {
        this.#eviction.ringBy(deadline)
        return
      }
      learner.canarySurvived(now - member.idleSince, false, now)
    }
    this.#close(member, member.retired as CloseReason)
  }

  #close(member: Member<C>, reason: CloseReason): void {
    if (this.#isCanary(member)) this.#canaries.delete(this.members.get(member) as Group<C>)
    this.members.delete(member)
    if (this.members.size === 0) this.#eviction.dispose()
    member.connection.close()
    this.#observer.closed(reason)
  }
}

function removeLast<T>(list: T[], item: T): void {
  if (list[list.length - 1] === item) list.pop()
  else list.splice(list.lastIndexOf(item), 1)
}
