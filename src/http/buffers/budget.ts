import type { Clock } from '../../time/clock.js'
import type { Cancellation } from '../cancellation.js'
import type { GatewayError } from '../gateway-error.js'
import { OverloadError } from '../overload-error.js'

/** The value of `server.limits.buffers`. */
export interface BufferLimit {
  bytes: number
  /** Whether one request at a time may go beyond it, so that the config's own size limits can always be reached. */
  grows: boolean
}

export const DEFAULT_BUFFERS: BufferLimit = { bytes: 128 * 1024 * 1024, grows: true }

/** How long one request may wait for memory, all its waits together. */
export const MAX_WAIT_MS = 5000

/**
 * The most of the budget that one very large request keeps from the others. It is over half, so that there is never a
 * second such request, and well under the whole, so that small ones go on beside it.
 */
const LARGEST_SHARE = 5 / 8

/** What one request holds, over all its interceptors and parts, so that a request never waits for itself. */
export class BufferAccount {
  bytes = 0
  waitedMs = 0

  /** `age` is lower for a request that came earlier. */
  constructor(
    readonly budget: BufferBudget,
    readonly age: number,
  ) {}
}

export interface Reclaimer {
  /**
   * Gives up some optional work, and returns its memory if it can. It is unset on release: the tables that a long-lived
   * `Set` has discarded still hold their members, and would keep whole requests alive until the next full collection.
   */
  giveUp: (() => void) | undefined
}

/** A request for memory that could not be granted at once. */
export interface Waiter {
  readonly account: BufferAccount
  /** Asked anew each time, since an estimate is cut to what the request may still have. */
  bytes(): number
  /** Called once: with the bytes that have been taken for it, or with the reason why they never will be. */
  done(outcome: number | GatewayError): void
}

/**
 * Bounds the memory of all the bodies that one process holds. Memory is taken as bytes arrive, never for an announced
 * length, so holders can each have a part and all wait for more. That deadlock is detected, and broken by refusing some.
 */
export class BufferBudget {
  /** All that is held. */
  bytes = 0
  readonly reclaimers = new Set<Reclaimer>()
  readonly #clock: Clock
  #limit: BufferLimit
  /** What counts against the limit: `bytes`, less what a request holds beyond its share of a limit that grows. */
  #counted = 0
  readonly #holders = new Set<BufferAccount>()
  /** The oldest request first. */
  readonly #waiters: Waiter[] = []
  #accounts = 0
  #isServing = false

  constructor(limit: BufferLimit, clock: Clock) {
    this.#limit = limit
    this.#clock = clock
  }

  /** What is held stays held. Under a lower limit nothing more is granted until enough has come back. */
  setLimit(limit: BufferLimit): void {
    this.#limit = limit
    this.#counted = this.#weightOfAll(this.#holders)
    this.#serve()
  }

  open(): BufferAccount {
    return new BufferAccount(this, this.#accounts++)
  }

  /** The most that this request could ever be granted, beside what it has. */
  roomFor({ bytes }: BufferAccount): number {
    return this.#limit.grows ? Infinity : this.#limit.bytes - bytes
  }

  /** How much to take for an estimate of working memory. An estimate makes a request wait, but never refuses it. */
  workspaceFor({ bytes }: BufferAccount, estimate: number): number {
    return this.#limit.grows ? estimate : Math.max(0, Math.min(estimate, this.#largestShare - bytes))
  }

  /** Takes memory for optional work, if that stays within `share` of the limit and no other work is waiting. */
  tryTake(account: BufferAccount, bytes: number, share = 1): boolean {
    const isFree = (bytes === 0 || this.#waiters.length === 0) && this.#fits(account, bytes, this.#counted, share)
    if (isFree) this.#add(account, bytes)
    return isFree
  }

  /** Takes memory for required work, if there is enough once optional work has been given up. */
  take(account: BufferAccount, bytes: number): boolean {
    for (const { giveUp } of this.reclaimers) {
      if (this.#fits(account, bytes)) break
      giveUp?.()
    }
    const isFree = this.#fits(account, bytes)
    if (isFree) this.#add(account, bytes)
    return isFree
  }

  /** Counts memory that is in use already or, with a negative number, no longer. */
  adjust(account: BufferAccount, bytes: number): void {
    this.#add(account, bytes)
    if (bytes < 0) this.#serve()
  }

  /** Queues a request that `take` has refused. */
  wait({ account, bytes, done }: Waiter, cancellation: Cancellation): void {
    const began = this.#clock.now()
    const waitedBefore = account.waitedMs
    const end = (outcome: number | GatewayError): void => {
      this.#waiters.splice(this.#waiters.indexOf(waiter), 1)
      timer.cancel()
      cancellation.unsubscribe(end)
      // The parts of an aggregate wait side by side, and that time counts once.
      account.waitedMs = Math.max(account.waitedMs, waitedBefore + this.#clock.now() - began)
      done(outcome)
    }
    const waiter: Waiter = { account, bytes, done: end }
    const timer = this.#clock.deadline(Math.max(0, MAX_WAIT_MS - waitedBefore), () =>
      end(overloaded(`stayed full for ${MAX_WAIT_MS / 1000}s`)),
    )
    this.#waiters.splice(this.#waiters.findLastIndex((other) => other.account.age <= account.age) + 1, 0, waiter)
    cancellation.subscribe(end)
    this.#serve()
  }

  get #largestShare(): number {
    return Math.floor(this.#limit.bytes * LARGEST_SHARE)
  }

  #weightOf(bytes: number): number {
    return this.#limit.grows ? Math.min(bytes, this.#largestShare) : bytes
  }

  #weightOfAll(accounts: Iterable<BufferAccount>): number {
    let sum = 0
    for (const { bytes } of accounts) sum += this.#weightOf(bytes)
    return sum
  }

  #fits(account: BufferAccount, bytes: number, counted = this.#counted, share = 1): boolean {
    const growth = this.#weightOf(account.bytes + bytes) - this.#weightOf(account.bytes)
    return growth === 0 || counted + growth <= this.#limit.bytes * share
  }

  #add(account: BufferAccount, bytes: number): void {
    this.#counted += this.#weightOf(account.bytes + bytes) - this.#weightOf(account.bytes)
    this.bytes += bytes
    account.bytes += bytes
    if (account.bytes > 0) this.#holders.add(account)
    else this.#holders.delete(account)
  }

  #serve(): void {
    if (this.#waiters.length === 0 || this.#isServing) return
    this.#isServing = true
    for (const waiter of [...this.#waiters]) {
      const { account } = waiter
      const bytes = waiter.bytes()
      if (bytes > this.roomFor(account)) waiter.done(overloaded('is too small for this request alone'))
      else if (this.#fits(account, bytes)) {
        this.#add(account, bytes)
        waiter.done(bytes)
      }
    }
    this.#breakDeadlock()
    this.#isServing = false
  }

  /**
   * If no waiter could go on even after every running request has ended, refuses others until the oldest can. The
   * largest go first, so that few are refused.
   */
  #breakDeadlock(): void {
    const [oldest] = this.#waiters
    const waiting = new Set(this.#waiters.map(({ account }) => account))
    let stuck = this.#weightOfAll(waiting)
    if (oldest === undefined || this.#waiters.some(({ account, bytes }) => this.#fits(account, bytes(), stuck))) return
    waiting.delete(oldest.account)
    for (const victim of [...waiting].sort((a, b) => b.bytes - a.bytes || b.age - a.age)) {
      if (this.#fits(oldest.account, oldest.bytes(), stuck)) return
      stuck -= this.#weightOf(victim.bytes)
      const error = overloaded('is full, and earlier requests need the memory to finish')
      for (const waiter of this.#waiters.filter(({ account }) => account === victim)) waiter.done(error)
    }
  }
}

function overloaded(problem: string): OverloadError {
  return new OverloadError('memory', `The memory for bodies (server.limits.buffers) ${problem}`)
}
