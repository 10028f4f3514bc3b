import { Body } from '../body.js'
import type { Cancellation } from '../cancellation.js'
import type { GatewayError } from '../gateway-error.js'
import type { HttpRequest } from '../messages.js'
import { type BufferAccount, BufferBudget, type Reclaimer } from './budget.js'

/** A body of up to this size is no more than any stream has in its queues, and is not counted once it is handed on. */
const SLICE_SIZE = 64 * 1024

export type Requester = Pick<HttpRequest, 'context' | 'cancellation'>

/** The request's account, opened on first use. Copies of the context that are made afterwards share it. */
export function accountOf({ context }: Requester): BufferAccount | undefined {
  if (context.buffers instanceof BufferBudget) context.buffers = context.buffers.open()
  return context.buffers
}

/**
 * One holder's part of `server.limits.buffers`. It starts empty, and its holder must end it by `release` or
 * `releaseAfter`. Outside a gateway there is no budget, and everything is granted.
 */
export class Reservation {
  bytes = 0
  /** Unset once it is released, so that a late chunk cannot leak memory. */
  #account: BufferAccount | undefined
  readonly #cancellation: Cancellation
  #reclaimer: Reclaimer | undefined

  constructor(request: Requester) {
    this.#account = accountOf(request)
    this.#cancellation = request.cancellation
  }

  /** The most that `add` could ever grant. */
  get room(): number {
    return this.#account?.budget.roomFor(this.#account) ?? Infinity
  }

  /** Marks the work as optional: `giveUp` is called when required work needs the memory, and should release it. */
  onReclaim(giveUp: () => void): void {
    this.#reclaimer = { giveUp }
    this.#account?.budget.reclaimers.add(this.#reclaimer)
  }

  /** For optional work, which never waits. Work that cannot be given up later keeps to a `share` of the budget. */
  tryAdd(bytes: number, share?: number): boolean {
    if (this.#account?.budget.tryTake(this.#account, bytes, share) === false) return false
    this.bytes += bytes
    return true
  }

  /** For required work. Returns a promise only if it has to wait, which rejects with `overloaded` or on cancellation. */
  add(bytes: number): Promise<unknown> | undefined {
    const taken = this.#take(() => bytes)
    return typeof taken === 'number' ? undefined : taken
  }

  /**
   * Runs `work` with the working memory that it is estimated to need. With `sizeOf`, its result then replaces all that
   * is reserved, in one step, so that no other request is granted the memory that the result is in.
   */
  async during<T>(estimate: number, work: () => T | Promise<T>, sizeOf?: (result: T) => number): Promise<T> {
    const bytes = await this.#take(() => this.#account?.budget.workspaceFor(this.#account, Math.ceil(estimate)) ?? 0)
    let kept: number | undefined
    try {
      const result = await work()
      kept = sizeOf?.(result)
      return result
    } finally {
      this.resize(kept ?? this.bytes - bytes)
    }
  }

  /** Sets the size without asking: to give memory back, or for a result that exists already. */
  resize(bytes: number): void {
    const change = bytes - this.bytes
    this.bytes = bytes
    this.#account?.budget.adjust(this.#account, change)
  }

  release(): void {
    const account = this.#account
    this.#account = undefined
    if (this.#reclaimer !== undefined) {
      this.#reclaimer.giveUp = undefined
      account?.budget.reclaimers.delete(this.#reclaimer)
    }
    account?.budget.adjust(account, -this.bytes)
  }

  /**
   * Returns a body to send in place of one whose start is in the reserved memory. That stays reserved until a reader,
   * however slow, has taken it or has left.
   */
  releaseAfter(body: Body): Body {
    if (this.#account === undefined || this.bytes <= SLICE_SIZE) {
      this.release()
      return body
    }
    const release = (): void => this.release()
    const output = inSlices(body, this.bytes, release)
    output.whenSettled(release)
    this.#cancellation.subscribe(release)
    return output
  }

  #take(size: () => number): number | Promise<number> {
    const account = this.#account
    const bytes = size()
    if (account === undefined || account.budget.take(account, bytes)) {
      this.bytes += bytes
      return bytes
    }
    return new Promise((resolve, reject) => {
      const done = (outcome: number | GatewayError): void => {
        if (typeof outcome !== 'number') {
          reject(outcome)
          return
        }
        // It may have been released during the wait. The budget cannot take memory back while it is handing some out.
        if (this.#account === undefined) queueMicrotask(() => account.budget.adjust(account, -outcome))
        else this.bytes += outcome
        resolve(outcome)
      }
      account.budget.wait({ account, bytes: size, done }, this.#cancellation)
    })
  }
}

/**
 * Passes a body on in slices, since a socket would take a chunk of any size at once and hold it uncounted. They are
 * copies, so that the last does not keep the whole chunk alive. `onPassed` is called once `size` bytes are out.
 */
function inSlices(input: Body, size: number, onPassed: () => void): Body {
  let rest: Buffer | undefined
  let passed = 0
  let hasRoom = true
  let hasEnded = false

  function advance(): void {
    while (hasRoom && rest !== undefined) {
      const slice = Buffer.from(rest.subarray(0, SLICE_SIZE))
      rest = rest.length > SLICE_SIZE ? rest.subarray(SLICE_SIZE) : undefined
      passed += slice.length
      hasRoom = output.push(slice)
    }
    if (rest !== undefined) return
    if (passed >= size) onPassed()
    if (hasEnded) output.end(input.trailers)
  }

  function pull(): void {
    hasRoom = true
    advance()
    if (!hasRoom) return
    if (input.touched) input.resume()
    else input.pipe({ write, end, fail: (error) => output.fail(error) })
  }

  function write(chunk: Buffer): boolean {
    if (passed >= size) return output.push(chunk)
    rest = chunk
    advance()
    return hasRoom
  }

  function end(): void {
    hasEnded = true
    advance()
  }

  function cancel(reason: GatewayError | undefined): void {
    rest = undefined
    input.cancel(reason)
  }

  const output: Body = new Body({ pull, cancel }, input.length)
  return output
}
