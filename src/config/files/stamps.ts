import { type BigIntStats, statSync } from 'node:fs'
import { stat } from 'node:fs/promises'

const EMPTY = 'empty'

/** Text that differs whenever what is at a path does. Links are followed, so a link that is swapped shows too. */
export type Stamp = string

/** How each file and folder stood just before a load read it, or tried to. */
export class Stamps {
  readonly #seen = new Map<string, { stamp: Stamp; look(): Promise<Stamp> }>()

  noteFile(path: string): void {
    if (this.#seen.has(path)) return
    let stamp: Stamp
    try {
      stamp = stampOf(statSync(path, { bigint: true }))
    } catch (error) {
      stamp = stampOfFailure(error)
    }
    this.note(path, stamp, () => stat(path, { bigint: true }).then(stampOf, stampOfFailure))
  }

  note(name: string, stamp: Stamp, look: () => Promise<Stamp>): void {
    this.#seen.set(name, { stamp, look })
  }

  /** How things stand at present, or `undefined` if they stand as they did. */
  async changes(): Promise<Stamp | undefined> {
    const changed: string[] = []
    // One at a time: the threads that do this also resolve names and compress.
    for (const [name, { stamp, look }] of this.#seen) {
      const present = await look()
      if (present !== stamp) changed.push(name, present)
    }
    return changed.length > 0 ? changed.join('\0') : undefined
  }

  /** The files that have no bytes, and had some in `earlier`. */
  emptiedSince(earlier: Stamps): string[] {
    const hadBytes = (path: string): boolean => (earlier.#seen.get(path)?.stamp ?? EMPTY) !== EMPTY
    return [...this.#seen].filter(([path, { stamp }]) => stamp === EMPTY && hadBytes(path)).map(([path]) => path)
  }
}

function stampOf(stats: BigIntStats): Stamp {
  // The times of a pipe or a device change by being used.
  if (!stats.isFile()) return 'no plain file'
  return stats.size === 0n ? EMPTY : [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join(' ')
}

function stampOfFailure(error: unknown): Stamp {
  return String((error as NodeJS.ErrnoException).code)
}
