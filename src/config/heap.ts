// Node ends a process whose heap is full, with no error to catch. So a config is refused before that point.
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { inTurns, type Steps } from '../time/steps.js'
import { ConfigError } from './config-error.js'
import { NODE_FLAGS } from './node-flags.js'

export const MIB = 2 ** 20
/** V8 gives up when several collections in a row leave the heap fuller than this. */
const MAX_LIVE_SHARE = 0.8
/** A forced collection holds up requests, so below this share V8's own are waited for. */
const COLLECT_AT_SHARE = 0.9
/** The same for the old generation alone. A collection that frees next to nothing goes unseen, and V8 allows only three. */
const COLLECT_AT_OLD_SHARE = 0.83
/** A small config is never refused, however full the heap is: it may be what relieves it. */
const SMALL_CONFIG_STEPS = 500

/** The `--max-old-space-size` of this process, in MiB, if it was given. */
export function heapFlag(): number | undefined {
  const last = [...NODE_FLAGS.matchAll(/--max-old-space-size=(\d+)/g)].at(-1)
  return Number(last?.[1]) || undefined
}

let limit: number | undefined

/** How many bytes of long-lived objects the heap can hold. */
export function heapLimit(): number {
  if (limit !== undefined) return limit
  // V8 reports only the sum with the young generation, which by default is a few percent of it.
  const total = getHeapStatistics().heap_size_limit
  const flag = (heapFlag() ?? Infinity) * MIB
  limit = flag <= total ? flag : total * 0.95
  return limit
}

/** Includes garbage. */
export const heapUsed = (): number => getHeapStatistics().used_heap_size

let gc: ((options?: { type: 'minor' }) => void) | undefined

/** Blocks the process for a full collection, or for one of the young generation. */
export function collectGarbage(options?: { type: 'minor' }): void {
  if (gc === undefined) {
    setFlagsFromString('--expose-gc')
    gc = runInNewContext('gc') as () => void
    // Left on, the flag would add `gc` to every context that the host program creates.
    if (globalThis.gc === undefined) setFlagsFromString('--no-expose-gc')
  }
  // On Node 20 any argument, even `undefined`, asks for the young generation.
  if (options === undefined) gc()
  else gc(options)
}

/** The bytes that are in use after a full collection, which blocks the process. */
export function heapLive(): number {
  collectGarbage()
  return heapUsed()
}

export function tooLargeForHeap(where: 'alone' | 'beside the running one', file?: string): ConfigError {
  const heap = `the heap of ${Math.round(heapLimit() / MIB)} MiB`
  const raise = 'raise --max-old-space-size in NODE_OPTIONS'
  const message =
    where === 'alone'
      ? `this config is too large for ${heap}; make it smaller, or ${raise}`
      : `this config does not fit in ${heap} ${where}; restart with it, or ${raise}`
  return new ConfigError([{ position: file === undefined ? undefined : { file }, message }])
}

let lastOldBytes = 0

/** Whether V8 may have collected since the last call, and too much is left. It may do so long before `COLLECT_AT_SHARE`. */
function isFullAfterCollection(): boolean {
  const oldSpaces = getHeapSpaceStatistics().filter(({ space_name: name }) => !name.startsWith('new_'))
  const oldBytes = oldSpaces.reduce((sum, space) => sum + space.space_used_size, 0)
  const hasShrunk = oldBytes < lastOldBytes
  lastOldBytes = oldBytes
  return oldBytes > heapLimit() * (hasShrunk ? MAX_LIVE_SHARE : COLLECT_AT_OLD_SHARE)
}

/** Throws a `ConfigError` unless the heap has room for `bytes` more. */
export function requireHeapRoom(bytes = 0): void {
  if (heapUsed() + bytes < heapLimit() * COLLECT_AT_SHARE && !isFullAfterCollection()) return
  if (heapLive() + bytes > heapLimit() * MAX_LIVE_SHARE) throw tooLargeForHeap('beside the running one')
}

/** Runs a part of a reload between requests. Rejects when the heap is getting full, or with the reason of `signal`. */
export function whileServing<T>(steps: Steps<T>, signal?: AbortSignal): Promise<T> {
  return inTurns(steps, (stepsDone) => {
    signal?.throwIfAborted()
    if (stepsDone > SMALL_CONFIG_STEPS) requireHeapRoom()
  })
}
