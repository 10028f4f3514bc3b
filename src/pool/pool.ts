import type { PoolSettings } from '../config/settings.js'
import { GatewayError } from '../http/gateway-error.js'
import type { PoolGauges } from '../telemetry/upstream-meter.js'
import type { Clock } from '../time/clock.js'
import { Dial } from './dial.js'
import { Group, type Notices } from './group.js'
import { Inventory } from './inventory.js'
import { Member } from './member.js'
import { MemberLease } from './member-lease.js'
import type { Claim, Endpoint, Lease, Poolable, PoolObserver } from './types.js'
import { Waiter } from './waiter.js'

/** Meets claims with leases: on a connection that is free, on a new one, or after a first-come wait. */
export class Pool<C extends Poolable> {
  readonly #limits: PoolSettings
  readonly #clock: Clock
  readonly #observer: PoolObserver
  readonly #notices: Notices
  readonly #inventory: Inventory<C>
  readonly #groups = new Map<Endpoint<C>, Group<C>>()
  readonly #queue = new Set<Waiter<C>>()
  #dialling = 0
  /** The time of the decision being made: one reading, so that its steps agree on what has expired. */
  #now = 0
  #closed: Promise<void> | undefined
  #onEmpty: (() => void) | undefined

  constructor(limits: PoolSettings, clock: Clock, observer: PoolObserver, notices: Notices) {
    this.#notices = notices
    this.#limits = limits
    this.#clock = clock
    this.#observer = observer
    this.#inventory = new Inventory(limits, clock, observer, () => this.#serve())
  }

  /** A free connection comes back as it is, without a promise. Throws when the claim cannot even wait. */
  acquire(claim: Claim<C>): Lease<C> | Promise<Lease<C>> {
    claim.cancellation.throwIfCancelled()
    // Room that expiry has made goes first to those who already wait.
    if (this.#queue.size > 0) this.#serve()
    this.#now = this.#clock.now()
    const endpoint = claim.choose(this.#hasRoomByEviction)
    const spare = endpoint && this.#inventory.nextSpare(this.#groupOf(endpoint), this.#now)
    if (spare !== undefined) return this.#lease(spare)
    if (endpoint === undefined && this.#queue.size >= this.#limits.maxPending) throw this.#fullError()

    const waiter = new Waiter(claim, this.#clock)
    if (endpoint === undefined) this.#enqueue(waiter)
    else this.#connect(endpoint, waiter)
    return waiter.outcome
  }

  /** Gives what room there is to those who wait. Call it when their choices may have changed. */
  serveQueue(): void {
    this.#serve(true)
  }

  /** A connection that had stood idle for `ms` was found dead. Closes those of its endpoint that are as old. */
  closeIdle(endpoint: Endpoint<C>, ms: number): void {
    const group = this.#groups.get(endpoint)
    if (group === undefined) return
    const now = this.#clock.now()
    const { limit } = group.learner
    for (const member of group.spare.slice()) {
      if (member.idle && member.idleSince <= now - ms) this.#inventory.retire(member, 'idle')
    }
    group.learner.closed(ms, false, now)
    if (group.learner.limit !== limit) this.#inventory.evictExpired()
    this.#serve()
  }

  /** Closes an endpoint's connections as they become free, and forgets it. */
  drain(endpoint: Endpoint<C>): void {
    const drained = this.#groups.get(endpoint)
    if (drained === undefined) return
    this.#groups.delete(endpoint)
    drained.drained = true
    for (const [member, group] of this.#inventory.members) if (group === drained) this.#changed(member)
    this.serveQueue()
  }

  /** Keeps no connection from now on. Claims are still met; resolves when none is left. */
  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      this.#onEmpty = resolve
    })
    for (const endpoint of [...this.#groups.keys()]) this.drain(endpoint)
    this.#serve()
    return this.#closed
  }

  gauges(): PoolGauges {
    const { maxConnections } = this.#limits
    const pending = this.#queue.size
    const gauges = { idle: 0, leased: 0, streaming: 0, connecting: this.#dialling, pending, maxConnections }
    for (const { leases, counted } of this.#inventory.members.keys()) {
      gauges[leases === 0 ? 'idle' : counted ? 'leased' : 'streaming']++
    }
    const learnedIdleMs = Math.min(...Array.from(this.#groups.values(), ({ learner }) => learner.limit))
    return learnedIdleMs === Infinity ? gauges : { ...gauges, learnedIdleMs }
  }

  /**
   * Whoever waits has asked about every endpoint that would do, so each has a group, and with no room in any the rest
   * of the queue need not be asked. That does not hold once choices have changed or a group is gone: then `askAll`.
   */
  #serve(askAll = false): void {
    if (this.#queue.size > 0) {
      this.#now = this.#clock.now()
      for (const waiter of this.#queue) if (!this.#place(waiter) && !askAll && !this.#hasRoomAnywhere()) break
    }
    this.#inventory.trimIdle()
    if (this.#onEmpty !== undefined && this.#inventory.members.size + this.#dialling === 0) this.#onEmpty()
  }

  readonly #hasRoom = (endpoint: Endpoint<C>): boolean => {
    const group = this.#groupOf(endpoint)
    if (this.#inventory.nextSpare(group, this.#now) !== undefined) return true
    if (!this.#inventory.isFull && !this.#inventory.isGroupFull(group)) return true
    return this.#dialToShare(endpoint) !== undefined
  }

  /** Another endpoint's idle connection gives way, or a full pool would never reach a new target. */
  readonly #hasRoomByEviction = (endpoint: Endpoint<C>): boolean =>
    this.#hasRoom(endpoint) || (this.#inventory.hasIdle && !this.#inventory.isGroupFull(this.#groupOf(endpoint)))

  readonly #changed = (member: Member<C>): void => {
    this.#inventory.review(member, this.#clock.now())
    this.#serve()
  }

  #hasRoomAnywhere(): boolean {
    for (const endpoint of this.#groups.keys()) if (this.#hasRoomByEviction(endpoint)) return true
    return false
  }

  #groupOf(endpoint: Endpoint<C>): Group<C> {
    let group = this.#groups.get(endpoint)
    if (group === undefined) {
      group = new Group(endpoint.label, this.#notices)
      group.drained = this.#closed !== undefined
      this.#groups.set(endpoint, group)
    }
    return group
  }

  #lease(member: Member<C>): MemberLease<C> {
    const lease = new MemberLease(member, this.#now, this.#changed)
    this.#inventory.review(member, this.#now)
    return lease
  }

  #enqueue(waiter: Waiter<C>): void {
    waiter.standInQueue(this.#queue)
    this.#queue.add(waiter)
  }

  /** Returns false when the waiter has to wait on. */
  #place(waiter: Waiter<C>): boolean {
    let endpoint: Endpoint<C> | undefined
    try {
      // Under pressure, reusing what has come free beats closing it to dial elsewhere.
      endpoint = waiter.claim.choose(this.#hasRoom) ?? waiter.claim.choose(this.#hasRoomByEviction)
    } catch (error) {
      waiter.refuse(error)
      return true
    }
    if (endpoint === undefined) return false
    const spare = this.#inventory.nextSpare(this.#groupOf(endpoint), this.#now)
    if (spare === undefined) this.#connect(endpoint, waiter)
    else waiter.grant(this.#lease(spare))
    return true
  }

  #dialToShare(endpoint: Endpoint<C>): Dial<C> | undefined {
    const seats = Math.min(endpoint.expectedCapacity, this.#limits.maxRequests, 1 + this.#limits.maxPending)
    if (seats <= 1) return undefined
    for (const dial of this.#groupOf(endpoint).dials)
      if (dial.waiters.size > 0 && dial.waiters.size < seats) return dial
    return undefined
  }

  #connect(endpoint: Endpoint<C>, waiter: Waiter<C>): void {
    const dial = this.#dialToShare(endpoint) ?? this.#startDial(endpoint, waiter.claim.timeouts.connect)
    dial.add(waiter)
  }

  #startDial(endpoint: Endpoint<C>, timeout: number): Dial<C> {
    if (this.#inventory.isFull) this.#inventory.evictLongestIdle()
    const group = this.#groupOf(endpoint)
    const dial = new Dial<C>()
    const startedAt = this.#now
    const settle = (): void => {
      dial.settled = true
      group.dials.delete(dial)
      this.#dialling--
      this.#now = this.#clock.now()
    }
    group.dials.add(dial)
    this.#dialling++
    this.#inventory.occupy(group, 1)
    this.#inventory.trimCanaries()
    endpoint.dial(timeout, dial.cancellation).then(
      (connection) => {
        settle()
        this.#observer.opened(this.#now - startedAt)
        this.#admit(connection, group, dial)
        this.#serve()
      },
      (error: unknown) => {
        settle()
        this.#inventory.occupy(group, -1)
        if (dial.cancellation.reason === undefined) group.learner.unreachable(this.#now)
        for (const waiter of dial.waiters) waiter.refuse(error)
        this.#serve()
      },
    )
    return dial
  }

  /** A new connection takes over its dial's place, and serves those who waited for it. */
  #admit(connection: C, group: Group<C>, dial: Dial<C>): void {
    const member = new Member(connection, this.#limits, group.learner, this.#now)
    this.#inventory.members.set(member, group)
    connection.watch({
      retire: (reason) => {
        this.#inventory.withdraw(member, reason)
        this.#serve()
      },
      capacityChanged: () => this.#changed(member),
    })
    const seats = Math.max(1, Math.min(connection.capacity, this.#limits.maxRequests))
    for (const waiter of [...dial.waiters].slice(0, seats)) {
      const lease = new MemberLease(member, this.#now, this.#changed)
      lease.connectMs = this.#now - waiter.joinedAt
      waiter.grant(lease)
    }
    this.#inventory.review(member, this.#now)
    if (dial.waiters.size > 0) this.#requeueFirst([...dial.waiters])
  }

  /** Those for whom a shared connection proved too small came before anyone in the queue. */
  #requeueFirst(waiters: Waiter<C>[]): void {
    for (const waiter of [...waiters, ...this.#queue]) this.#enqueue(waiter)
    this.serveQueue()
    for (const waiter of [...this.#queue].slice(this.#limits.maxPending)) waiter.refuse(this.#fullError())
  }

  #fullError(): GatewayError {
    return new GatewayError('pool_full', { cause: `${this.#limits.maxPending} requests already wait for a connection` })
  }
}
