/**
 * Remembers the results of a pure function for the few texts that most messages have. Clients choose the texts, so a long
 * one is never kept, and a full table is emptied. That costs a hit nothing, where an LRU cache would reorder its entries.
 */
export function memoize<Result extends object | string>(
  compute: (text: string) => Result,
  { maxEntries, maxLength }: { maxEntries: number; maxLength: number },
): (text: string) => Result {
  const known = new Map<string, Result>()
  return (text) => {
    if (text.length > maxLength) return compute(text)
    let result = known.get(text)
    if (result === undefined) {
      result = compute(text)
      if (known.size === maxEntries) known.clear()
      known.set(interned(text), result)
    }
    return result
  }
}

/**
 * The same text in the form that V8 gives the names of properties. Comparing two of those is comparing two pointers, and
 * unlike a slice, one does not keep a whole head alive.
 */
export function interned(text: string): string {
  return Object.keys({ __proto__: null, [text]: true })[0] as string
}
