import type { OnReadOpts, Socket } from 'node:net'

// Left alone, Node allocates memory for every read. V8 counts that against the old generation, so large bodies set off
// one full collection after another. Here all sockets read into one buffer, and the copies of large reads are reused.

const LARGEST_READ = 128 * 1024
/** Blocks come in multiples of this. A read of up to half of it is not worth one. */
const BLOCK_STEP = 16 * 1024
const MAX_SPARE_BYTES = 8 * 1024 * 1024

const landing = Buffer.allocUnsafeSlow(LARGEST_READ)
const spareBySize = new Map<number, ArrayBufferLike[]>()
const lent = new WeakSet<ArrayBufferLike>()
let spareBytes = 0

/** Makes a socket with `open`, which must pass on the option. To its readers it is an ordinary stream. */
export function withSharedReads<S extends Socket>(open: (onread: OnReadOpts) => S): S {
  const socket: S = open({ buffer: landing, callback: (size) => socket.push(copyOfRead(size)) })
  return socket
}

/** Takes back the memory of the read that `chunk` came from. Nothing may look at any part of that read again. */
export function recycle({ buffer }: Buffer): void {
  const size = buffer.byteLength
  if (!lent.delete(buffer) || spareBytes + size > MAX_SPARE_BYTES) return
  spareBytes += size
  const spare = spareBySize.get(size)
  if (spare === undefined) spareBySize.set(size, [buffer])
  else spare.push(buffer)
}

function copyOfRead(size: number): Buffer {
  const copy = size <= BLOCK_STEP / 2 ? Buffer.allocUnsafe(size) : Buffer.from(blockFor(size), 0, size)
  landing.copy(copy, 0, 0, size)
  return copy
}

function blockFor(bytes: number): ArrayBufferLike {
  const size = Math.ceil(bytes / BLOCK_STEP) * BLOCK_STEP
  const spare = spareBySize.get(size)?.pop()
  if (spare !== undefined) spareBytes -= size
  const block = spare ?? Buffer.allocUnsafeSlow(size).buffer
  lent.add(block)
  return block
}
