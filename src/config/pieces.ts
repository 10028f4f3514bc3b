// Copies plain data to another process in pieces. `structuredClone` and `v8.serialize` take one long step on each side,
// and used on parts of a config they would copy what the parts share, such as an upstream's chain, once for each.
import { deserialize, serialize } from 'node:v8'
import type { Steps } from '../time/steps.js'
import { isMapping } from './written.js'

/** A piece is a list of tokens. Each is two items: one of these, and its argument. */
const Token = { value: 0, text: 1, repeat: 2, open: 3, close: 4, foreign: 5 } as const

const TOKENS_PER_STEP = 250
/** In tokens and characters. */
const PIECE_SIZE = 16_384

type Shape = 'list' | 'mapping' | 'map' | 'set'

/** What is not plain data arrives as a stand-in of the same type, which the checks of a config then refuse. */
const STAND_INS: Record<string, unknown> = { function: () => {}, symbol: Symbol(), object: new (class {})() }

export const isStandIn = (value: unknown): boolean => value === STAND_INS.function

/**
 * What occurs several times in `root`, be it an object or a string, is written once. With the `ids` of an earlier
 * call, what that has written is not written again; `fromPieces` then needs the `byId` that has read it.
 */
export function* toPieces(root: unknown, ids = new Map<unknown, number>()): Steps<Uint8Array[]> {
  const pieces: Uint8Array[] = []
  // Not recursive, so that no depth of nesting overflows the stack.
  const open: Iterator<unknown>[] = [[root].values()]
  let tokens: unknown[] = []
  let size = 0

  function write(value: unknown): void {
    const type = typeof value
    const id = ids.get(value)
    if (id !== undefined) tokens.push(Token.repeat, id)
    else if (typeof value === 'string') {
      ids.set(value, ids.size)
      tokens.push(Token.text, value)
      size += value.length
    } else if (value === null || !(type in STAND_INS) || ArrayBuffer.isView(value)) tokens.push(Token.value, value)
    else {
      const [shape, members] = contentsOf(value) ?? []
      if (members === undefined) tokens.push(Token.foreign, type)
      else {
        ids.set(value, ids.size)
        tokens.push(Token.open, shape)
        open.push(members)
      }
    }
  }

  for (let count = 1; open.length > 0; count++) {
    const member = (open.at(-1) as Iterator<unknown>).next()
    if (!member.done) write(member.value)
    else if (open.pop() && open.length > 0) tokens.push(Token.close, 0)
    if (++size >= PIECE_SIZE || open.length === 0) {
      pieces.push(serialize(tokens))
      tokens = []
      size = 0
      yield
    } else if (count % TOKENS_PER_STEP === 0) yield
  }
  return pieces
}

function contentsOf(value: unknown): [Shape, Iterator<unknown>] | undefined {
  if (Array.isArray(value)) return ['list', value.values()]
  if (isMapping(value)) return ['mapping', keysAndValues(Object.keys(value), (key) => value[key])]
  if (value instanceof Map) return ['map', keysAndValues(value.keys(), (key) => value.get(key))]
  return value instanceof Set ? ['set', value.values()] : undefined
}

function* keysAndValues<Key>(keys: Iterable<Key>, get: (key: Key) => unknown): Iterator<unknown> {
  for (const key of keys) {
    yield key
    yield get(key)
  }
}

/** A container that is being filled. */
class Filling {
  readonly container: unknown[] | Record<string, unknown> | Map<unknown, unknown> | Set<unknown>
  #key: unknown
  #count = 0

  constructor(shape: Shape) {
    this.container = shape === 'list' ? [] : shape === 'mapping' ? {} : shape === 'map' ? new Map() : new Set()
  }

  add(value: unknown): void {
    const { container } = this
    const index = this.#count++
    if (Array.isArray(container)) container.push(value)
    else if (container instanceof Set) container.add(value)
    else if (index % 2 === 0) this.#key = value
    else if (container instanceof Map) container.set(this.#key, value)
    // An assignment would take `__proto__` for the prototype, and turns objects with many keys into slow dictionaries.
    else Object.defineProperty(container, this.#key as string, { value, ...OWN_MEMBER })
  }

  close(): void {
    // An array that has been pushed to has room for 16 more. Setting its length gives that back.
    if (Array.isArray(this.container)) this.container.length = this.#count
  }
}

const OWN_MEMBER = { enumerable: true, writable: true, configurable: true }

export function* fromPieces<T>(pieces: readonly Uint8Array[], byId: unknown[] = []): Steps<T> {
  const top = new Filling('list')
  const open = [top]
  for (const piece of pieces) {
    const tokens: unknown[] = deserialize(piece)
    for (let at = 0; at < tokens.length; at += 2) {
      const token = tokens[at]
      const argument = tokens[at + 1]
      const current = open.at(-1) as Filling
      if (token === Token.close) open.pop()?.close()
      else if (token === Token.repeat) current.add(byId[argument as number])
      else if (token === Token.foreign) current.add(STAND_INS[argument as string])
      else if (token === Token.open) {
        const inner = new Filling(argument as Shape)
        byId.push(inner.container)
        current.add(inner.container)
        open.push(inner)
      } else {
        if (token === Token.text) byId.push(argument)
        current.add(argument)
      }
      if (at % (2 * TOKENS_PER_STEP) === 0) yield
    }
  }
  return (top.container as T[])[0] as T
}
