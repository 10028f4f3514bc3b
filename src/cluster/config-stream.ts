// How a worker gets its configs. Those of a Kubernetes Gateway follow each other quickly and differ little, so each is
// sent as its changes from the one before. What is the same object in the primary then is so in the worker too, whose
// reload takes over what it has built for it.

import { positionsIn } from '../config/list-changes.js'
import { fromPieces, toPieces } from '../config/pieces.js'
import type { RouteSettings } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import { type UpstreamConfig, upstreamsByName, upstreamsOf } from '../template/settings.js'
import type { Steps } from '../time/steps.js'
import type { WorkerConfig } from './calls.js'
import { takeShare } from './shares.js'

/** Both ends hold every object of a stream, so it ends once it has doubled, and grown by this many bytes more. */
const SPARE_BYTES = 1024 * 1024

/** A list as its new items, and as ranges of the list before. */
type Edits<T> = (T | [from: number, to: number])[]

interface Lists {
  routes: readonly RouteSettings[]
  upstreams: readonly UpstreamConfig[]
}

interface Message {
  rest: Omit<WorkerConfig, keyof Lists>
  routes: Edits<RouteSettings>
  upstreams: Edits<UpstreamConfig>
}

export interface EncodedConfig {
  pieces: readonly Uint8Array[]
  /** Whether it builds on the one that was encoded before it. */
  isSequel: boolean
}

/** The primary's end of one stream. Its workers must decode all that it encodes, in order. */
export class ConfigEncoder {
  readonly #ids = new Map<unknown, number>()
  #last: Config | undefined
  #bytesLeft = 0

  /** Whether `config` is better sent by this stream than by a new one. Another file shares nothing with the last. */
  suits({ sources }: Config): boolean {
    return sources === this.#last?.sources && this.#bytesLeft > 0
  }

  *encode(config: Config): Steps<EncodedConfig> {
    const last = this.#last
    const { sources, routes, upstreams, ...rest } = config
    const message: Message = {
      rest,
      routes: editsOf(last?.routes ?? [], routes),
      upstreams: editsOf(last === undefined ? [] : upstreamsOf(last), upstreamsOf(config)),
    }
    const pieces = yield* toPieces(message, this.#ids)
    const bytes = pieces.reduce((sum, piece) => sum + piece.length, 0)
    this.#bytesLeft += last === undefined ? bytes + SPARE_BYTES : -bytes
    this.#last = config
    return { pieces, isSequel: last !== undefined }
  }
}

/** A worker's end of one stream. */
export class ConfigDecoder {
  readonly #byId: unknown[] = []
  #last: Lists = { routes: [], upstreams: [] };

  /** Gives the config with the share of the limits that falls to worker `index` of `workers`. */
  *decode(pieces: readonly Uint8Array[], index: number, workers: number): Steps<WorkerConfig> {
    const { rest, ...edits } = yield* fromPieces<Message>(pieces, this.#byId)
    const added = { routes: edits.routes.filter(isItem), upstreams: upstreamsByName(edits.upstreams.filter(isItem)) }
    takeShare({ ...rest, ...added }, index, workers)
    const routes = applied(edits.routes, this.#last.routes)
    const upstreams = applied(edits.upstreams, this.#last.upstreams)
    this.#last = { routes, upstreams }
    return { ...rest, routes, upstreams: upstreamsByName(upstreams) }
  }
}

const isItem = <T>(edit: Edits<T>[number]): edit is T => !Array.isArray(edit)

function editsOf<T>(before: readonly T[], after: readonly T[]): Edits<T> {
  const edits: Edits<T> = []
  positionsIn(before, after).forEach((position, at) => {
    const last = edits.at(-1)
    if (position === -1) edits.push(after[at] as T)
    else if (Array.isArray(last) && last[1] === position) last[1]++
    else edits.push([position, position + 1])
  })
  return edits
}

function applied<T>(edits: Edits<T>, before: readonly T[]): T[] {
  const after: T[] = []
  for (const edit of edits) {
    if (isItem(edit)) after.push(edit)
    else for (let at = edit[0]; at < edit[1]; at++) after.push(before[at] as T)
  }
  return after
}
