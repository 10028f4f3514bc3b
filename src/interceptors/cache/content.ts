import { Body } from '../../http/body.js'

/** How much of a stored body a reader is given at a time. */
const PIECE = 64 * 1024
const EMPTY = Buffer.alloc(0)

/** The bytes that one store may hold. */
export class Memory {
  readonly max: number
  used = 0
  /** The part of `used` that is being filled or sent, and that no eviction would free. */
  busy = 0
  readonly #evict: () => boolean

  /** `evict` drops one entry, and says whether there was one. */
  constructor(max: number, evict: () => boolean) {
    this.max = max
    this.#evict = evict
  }

  /** Evicts until `bytes` more fit, and counts them as used. */
  take(bytes: number): boolean {
    if (this.busy + bytes > this.max) return false
    while (this.used + bytes > this.max) if (!this.#evict()) return false
    this.used += bytes
    return true
  }
}

/**
 * A body in memory. It counts from its first byte until no entry keeps it and nobody holds it. Bytes are copied in and
 * out, as a slice would keep a larger buffer alive uncounted, and would let its reader change what others get.
 */
export class Content {
  size = 0
  readonly #memory: Memory
  #bytes = EMPTY
  /** Whoever makes it holds it. */
  #holders = 1
  #keepers = 0

  constructor(memory: Memory) {
    this.#memory = memory
  }

  /** Makes room for `capacity` bytes in all, if the memory has it. Only while it is held. */
  resize(capacity: number): boolean {
    const growth = capacity - this.#bytes.length
    if (growth === 0) return true
    if (!this.#memory.take(growth)) return false
    this.#memory.busy += growth
    const bytes = Buffer.allocUnsafeSlow(capacity)
    this.#bytes.copy(bytes, 0, 0, this.size)
    this.#bytes = bytes
    return true
  }

  /** False if that would take it past `limit`, or the memory is full. */
  append(chunk: Buffer, limit: number): boolean {
    const size = this.size + chunk.length
    if (size > limit) return false
    if (size > this.#bytes.length && !this.resize(Math.min(limit, Math.max(size, 2 * this.size)))) return false
    this.size += chunk.copy(this.#bytes, this.size)
    return true
  }

  /** The next bytes from `start` on. */
  piece(start: number, end: number = this.size): Buffer {
    return Buffer.from(this.#bytes.subarray(start, Math.min(end, start + PIECE)))
  }

  read(start = 0, end: number = this.size): Body {
    if (end - start <= PIECE) return Body.of(this.piece(start, end))
    let at = start
    const pull = (): void => {
      for (let hasRoom = true; hasRoom && at < end; at += PIECE) hasRoom = body.push(this.piece(at, end))
      if (at >= end) body.end()
    }
    const body = new Body({ pull, cancel: () => (at = end) }, end - start)
    this.hold()
    body.whenSettled(() => this.release())
    return body
  }

  hold(): void {
    if (this.#holders++ === 0) this.#memory.busy += this.#bytes.length
  }

  release(): void {
    if (--this.#holders === 0) this.#memory.busy -= this.#bytes.length
    this.#freeIfUnused()
  }

  /** An entry refers to it. */
  keep(): void {
    this.#keepers++
  }

  drop(): void {
    this.#keepers--
    this.#freeIfUnused()
  }

  #freeIfUnused(): void {
    if (this.#holders + this.#keepers > 0) return
    this.#memory.used -= this.#bytes.length
    this.#bytes = EMPTY
  }
}
