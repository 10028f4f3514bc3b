import type { PoolSettings } from '../config/settings.js'
import type { CloseReason } from '../telemetry/upstream-meter.js'
import { Alarm } from '../time/alarm.js'
import type { Clock } from '../time/clock.js'
import type { Dial } from './dial.js'
import type { Member } from './member.js'
import type { Poolable, PoolObserver } from './types.js'

/** The connections to one endpoint. */
export class Group<C extends Poolable> {
  /** Those that can take another lease. The last was freed last and is taken first, so that the rest can age out. */
  readonly spare: Member<C>[] = []
  readonly dials = new Set<Dial<C>>()
  /** The places that it takes up: counted connections and dials. */
  size = 0
  /** Set once no connection to it may be used again. */
  drained = false
}

/** The pool's books: which connections exist, which of them count and are free, and when each must go. */
export class Inventory<C extends Poolable> {
  readonly members = new Map<Member<C>, Group<C>>()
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
      this.#evictExpired()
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

  /** Brings the books in line with a connection's state. Every change to a connection ends here. */
  review(member: Member<C>, now: number): void {
    const group = this.members.get(member)
    if (group === undefined) return
    if (member.leases === 0 && !member.idle) member.idleSince = now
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
    else if (member.leases === 0) this.#close(member, member.retired as CloseReason)
  }

  trimIdle(): void {
    while (this.#idle > this.#limits.maxIdle) this.evictLongestIdle()
  }

  evictLongestIdle(): void {
    let longest: Member<C> | undefined
    for (const member of this.members.keys()) {
      if (member.idle && (longest === undefined || member.idleSince < longest.idleSince)) longest = member
    }
    if (longest !== undefined) this.retire(longest, 'max_idle')
  }

  #evictExpired(): void {
    const now = this.#clock.now()
    for (const member of this.members.keys()) if (member.idle) this.review(member, now)
  }

  #close(member: Member<C>, reason: CloseReason): void {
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
