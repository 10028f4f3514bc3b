// Between two configs of a cluster, thousands of routes stay the same objects and one or two differ. Comparing the
// lists from both ends finds those without a lookup for each of the others.

/** For each item of `after`, its index in `before`, or -1. */
export function positionsIn<T>(before: readonly T[], after: readonly T[]): Int32Array {
  const positions = new Int32Array(after.length)
  let start = 0
  let oldEnd = before.length
  let newEnd = after.length
  for (; start < oldEnd && start < newEnd && before[start] === after[start]; start++) positions[start] = start
  while (start < oldEnd && start < newEnd && before[oldEnd - 1] === after[newEnd - 1]) positions[--newEnd] = --oldEnd
  const middle = new Map<T, number>()
  for (let at = start; at < oldEnd; at++) middle.set(before[at] as T, at)
  for (let at = start; at < newEnd; at++) positions[at] = middle.get(after[at] as T) ?? -1
  return positions
}

/** The items that only one of the lists has. Neither may have an item twice. */
export function changesBetween<T>(before: readonly T[], after: readonly T[]): { added: T[]; removed: T[] } {
  const positions = positionsIn(before, after)
  const stays = new Uint8Array(before.length)
  for (const position of positions) if (position >= 0) stays[position] = 1
  return { added: after.filter((_, at) => positions[at] === -1), removed: before.filter((_, at) => stays[at] === 0) }
}
