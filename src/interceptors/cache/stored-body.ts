import { Body } from '../../http/body.js'

/** How much of a stored body a reader is given at a time. */
const CHUNK_SIZE = 64 * 1024
const EMPTY = Buffer.alloc(0)

/** Accounts for the bytes that one store holds, up to its limit. */
export class MemoryBudget {
  readonly max: number
  used = 0
  /** The part of `used` that is being filled or sent, and that no eviction would free. */
  pinned = 0
  readonly #evict: () => boolean

  /** `evict` drops one entry, and says whether there was one. */
  constructor(max: number, evict: () => boolean) {
    this.max = max
    this.#evict = evict
  }

  /** Evicts until `bytes` more fit, and counts them as used. */
  take(bytes: number): boolean {
    if (this.pinned + bytes > this.max) return false
    while (this.used + bytes > this.max) if (!this.#evict()) return false
    this.used += bytes
    return true
  }
}

/**
 * A cached body. It counts against the budget until no entry refers to it and no reader holds it. Bytes are copied in
 * and out: a slice would keep a larger buffer alive uncounted, and would let one reader change what others get.
 */
export class StoredBody {
  size = 0
  readonly #memory: MemoryBudget
  #bytes = EMPTY
  /** Readers and writers that are using the bytes. The creator is the first. */
  #holders = 1
  #entries = 0

  constructor(memory: MemoryBudget) {
    this.#memory = memory
  }

  /** Sets the capacity in bytes, if the budget allows. The caller must hold the body. */
  resize(capacity: number): boolean {
    const growth = capacity - this.#bytes.length
    if (growth === 0) return true
    if (!this.#memory.take(growth)) return false
    this.#memory.pinned += growth
    const bytes = Buffer.allocUnsafeSlow(capacity)
    this.#bytes.copy(bytes, 0, 0, this.size)
    this.#bytes = bytes
    return true
  }

  /** Returns false if the body would exceed `limit`, or the budget is used up. */
  append(chunk: Buffer, limit: number): boolean {
    const size = this.size + chunk.length
    if (size > limit) return false
    if (size > this.#bytes.length && !this.resize(Math.min(limit, Math.max(size, 2 * this.size)))) return false
    this.size += chunk.copy(this.#bytes, this.size)
    return true
  }

  /** A copy of at most `CHUNK_SIZE` bytes from `start` on. */
  chunkAt(start: number, end: number = this.size): Buffer {
    const stop = Math.min(end, start + CHUNK_SIZE)
    const isAll = start === 0 && stop === this.#bytes.length
    return Buffer.from(isAll ? this.#bytes : this.#bytes.subarray(start, stop))
  }

  read(start = 0, end: number = this.size): Body {
    if (end - start <= CHUNK_SIZE) return Body.of(this.chunkAt(start, end))
    let at = start
    const pull = (): void => {
      for (let hasRoom = true; hasRoom && at < end; at += CHUNK_SIZE) hasRoom = body.push(this.chunkAt(at, end))
      if (at >= end) body.end()
    }
    const body = new Body({ pull, cancel: () => (at = end) }, end - start)
    this.hold()
    body.whenSettled(() => this.release())
    return body
  }

  hold(): void {
    if (this.#holders++ === 0) this.#memory.pinned += this.#bytes.length
  }

  release(): void {
    if (--this.#holders === 0) this.#memory.pinned -= this.#bytes.length
    this.#freeIfUnused()
  }

  /** Counts one more entry that refers to this body. */
  addEntry(): void {
    this.#entries++
  }

  removeEntry(): void {
    this.#entries--
    this.#freeIfUnused()
  }

  #freeIfUnused(): void {
    if (this.#holders + this.#entries > 0) return
    this.#memory.used -= this.#bytes.length
    this.#bytes = EMPTY
  }
}
