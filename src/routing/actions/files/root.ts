import fs from 'node:fs'
import { sep } from 'node:path'
import { promisify } from 'node:util'
import { afterReads } from '../../../time/batch.js'
import { CHUNK_SIZE, type Location, locationOf } from './disk-calls.js'
import { diskThread } from './disk-thread.js'
import { whenMissing } from './file-errors.js'
import { OpenFile } from './open-file.js'
import { isPublicName } from './settings.js'

// Not `fs/promises`, which captures a stack trace for each missing file. Most precompressed copies are missing.
const realpath = promisify(fs.realpath.native)
const stat = promisify(fs.stat)

/** What a path leads to. */
export type Entry = FoundFile | { kind: 'folder' } | Missing
/** `path` has no link in it. */
export type FoundFile = { kind: 'file'; path: string; size: number }

export class Missing {
  readonly kind = 'missing'

  constructor(
    private readonly root: string,
    private readonly names: readonly string[],
    private readonly complaint: string,
  ) {}

  /** For the log. The path is quoted, because the client chose the names, and they may hold control characters. */
  get reason(): string {
    return `${JSON.stringify([this.root, ...this.names].join(sep))} ${this.complaint}`
  }
}

/**
 * Returns a function that gives the folder as it is now. The callers in one turn of the event loop get the same `Root`.
 * It first looks at the disk after the last of them has called, so none is told of a state from before its request.
 */
export function currentRoot(configured: string): () => Promise<Root> {
  let next: Promise<Root> | undefined
  async function resolve(): Promise<Root> {
    await afterReads()
    next = undefined
    // With the folder's own links resolved, a request sees one release while a deploy swaps them.
    const [path] = (await locate(configured)) ?? [configured]
    return new Root(path)
  }
  return () => (next ??= resolve())
}

/**
 * The served folder, as it is for the requests that came together. They share each lookup and each read of a small
 * file, and nothing is kept for later requests. This class alone decides what may be served.
 */
export class Root {
  readonly #entries = new Map<string, Promise<Entry>>()
  readonly #smallFiles = new Map<string, Promise<OpenFile | undefined>>()
  /** What the path of everything below it starts with. */
  readonly #inside: string

  constructor(readonly path: string) {
    this.#inside = path.endsWith(sep) ? path : path + sep
  }

  /** `names` are the decoded segments of a path. */
  find(names: readonly string[]): Entry | Promise<Entry> {
    if (!names.every(isPublicName)) return this.missing(names, 'has a dotfile, or a separator or NUL within a name')
    return once(this.#entries, names.join(sep), (relative) => this.#lookUp(relative, names))
  }

  /** `undefined` when the file has gone. */
  async open({ path, size }: FoundFile): Promise<OpenFile | undefined> {
    const shared = size <= CHUNK_SIZE ? await once(this.#smallFiles, path, OpenFile.openToShare) : undefined
    return shared ?? (await OpenFile.open(path))
  }

  missing(names: readonly string[], complaint: string): Missing {
    return new Missing(this.path, names, complaint)
  }

  async #lookUp(relative: string, names: readonly string[]): Promise<Entry> {
    const inside = this.#inside
    const location = await locate(inside + relative)
    if (location === null) return this.missing(names, 'does not exist')
    const [path, kind, size] = location
    if (path !== this.path && !path.startsWith(inside)) return this.missing(names, 'is a link that leaves the root')
    if (!path.slice(inside.length).split(sep).every(isPublicName)) return this.missing(names, 'is a link to a dotfile')
    return kind === 'other' ? this.missing(names, 'is not a regular file') : { kind, path, size }
  }
}

/** `null` if there is no such file. */
async function locate(path: string): Promise<Location | null> {
  const location = await diskThread.ask('locate', path)
  if (location !== undefined) return location
  try {
    const real = await realpath(path)
    return locationOf(real, await stat(real))
  } catch (error) {
    return whenMissing(error, null)
  }
}

function once<T>(results: Map<string, T>, key: string, compute: (key: string) => T): T {
  let result = results.get(key)
  if (result === undefined) {
    result = compute(key)
    results.set(key, result)
  }
  return result
}
