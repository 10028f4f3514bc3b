import { closeSync, constants, fstatSync, openSync, readSync, realpathSync, type Stats, statSync } from 'node:fs'

/** A file of up to this size is read at once, and a larger one in pieces of this size. */
export const CHUNK_SIZE = 64 * 1024
/** The path may have changed since it was checked: a link in its place is refused, and a FIFO blocks no thread. */
export const OPEN_FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK

// Tuples, since the keys of an object would be copied between the threads too.

/** Where a path leads. `path` has no link in it. */
export type Location = [path: string, kind: 'file' | 'folder' | 'other', size: number]
export type Content = [bytes: ArrayBuffer, modifiedMs: number]

export function locationOf(path: string, stats: Stats): Location {
  if (stats.isDirectory()) return [path, 'folder', 0]
  return [path, stats.isFile() ? 'file' : 'other', stats.size]
}

/** What the disk thread does. These block, so they are never called on the main thread. */
export const DISK_CALLS = {
  /** `null` if there is no such file. */
  locate(path: string): Location | null {
    // Most precompressed copies are missing, and `realpath` would build an error for each.
    if (statSync(path, { throwIfNoEntry: false }) === undefined) return null
    const real = realpathSync.native(path)
    return locationOf(real, statSync(real))
  },

  /** `undefined` unless it is a small, regular file that comes whole in one read. */
  read(path: string): Content | undefined {
    const descriptor = openSync(path, OPEN_FLAGS)
    try {
      const stats = fstatSync(descriptor)
      if (!stats.isFile() || stats.size > CHUNK_SIZE) return undefined
      const bytes = Buffer.allocUnsafeSlow(stats.size)
      return readSync(descriptor, bytes, 0, stats.size, 0) === stats.size ? [bytes.buffer, stats.mtimeMs] : undefined
    } finally {
      closeSync(descriptor)
    }
  },
}

export type CallName = keyof typeof DISK_CALLS
export type Call = [name: CallName, path: string]
/** `undefined` leaves the call to Node's thread pool, which then also gives the error, if there is one. */
export type Answer<Name extends CallName = CallName> = ReturnType<(typeof DISK_CALLS)[Name]> | undefined
