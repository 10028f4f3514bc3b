/** Keeping a result costs many times what a small computation does, so a flood of new texts has few of them kept. */
const MISSES_PER_ENTRY = 16

/**
 * Remembers the results of a pure function for the few texts that most messages have. Clients choose the texts, so a long
 * one is never kept, and a full table is emptied once it has missed often. That costs a hit nothing, where an LRU cache
 * would reorder its entries. `compute` is told whether its result will be kept.
 */
export function memoize<Result extends object | string>(
  compute: (text: string, isKept: boolean) => Result,
  { maxEntries, maxLength }: { maxEntries: number; maxLength: number },
): (text: string) => Result {
  const known = new Map<string, Result>()
  let missesWhileFull = 0
  function miss(text: string): Result {
    if (known.size === maxEntries) {
      if (++missesWhileFull < maxEntries * MISSES_PER_ENTRY) return compute(text, false)
      missesWhileFull = 0
      known.clear()
    }
    const result = compute(text, true)
    known.set(interned(text), result)
    return result
  }
  return (text) => (text.length > maxLength ? compute(text, false) : (known.get(text) ?? miss(text)))
}

/**
 * The same text in the form that V8 gives the names of properties. Comparing two of those is comparing two pointers, and
 * unlike a slice, one does not keep a whole head alive. Only for texts that are kept: it is slow, and V8 hashes those over
 * 16 KiB by their length alone, so each would be compared with all before it.
 */
export function interned(text: string): string {
  return Object.keys({ __proto__: null, [text]: true })[0] as string
}
