// To Sluice only `/` separates segments. Some servers also take `%2F`, `%5C` or `\` for it, and some drop a `;x` from
// each segment. Which of these an upstream does is unknown, so every way to read a path is looked at.

const SEPARATORS = [/%2f/gi, /%5c/gi, /\\/g]
const PARAMETERS = /;[^/]*/g
const ANY_SPELLING = /[;\\]|%2f|%5c/i
const DOT_SEGMENT = /(?:^|[/\\]|%2f|%5c)(?:\.|%2e){1,2}(?:$|[/\\;]|%2f|%5c)/i
const PARENT_SEGMENT = /(?:^|[/\\]|%2f|%5c)(?:\.|%2e){2}(?:$|[/\\;]|%2f|%5c)/i

export const hasSpellings = (raw: string): boolean => ANY_SPELLING.test(raw)

/** Whether any server might see a `.` or `..` segment in the path. */
export const hasDotSegment = (raw: string): boolean => DOT_SEGMENT.test(raw)

/** Whether any server might see a `..` segment in the path. */
export const hasParentSegment = (raw: string): boolean => PARENT_SEGMENT.test(raw)

export function mixesSpellings(raw: string): boolean {
  return [...SEPARATORS, PARAMETERS].filter((spelling) => raw.search(spelling) >= 0).length > 1
}

/** The other paths that servers might take this one for, with their dot segments still in them. */
export function readingsOf(raw: string): string[] {
  // Parameters may be dropped before the separators are read, or after.
  const readings = new Set([raw, withoutParameters(raw)])
  for (const separator of SEPARATORS) for (const path of [...readings]) readings.add(path.replace(separator, '/'))
  for (const path of [...readings]) readings.add(withoutParameters(path))
  // `/a//..` is `/a/` or `/`, depending on whether slashes are merged first.
  if (hasParentSegment(raw)) for (const path of [...readings]) readings.add(path.replace(/\/{2,}/g, '/'))
  readings.delete(raw)
  return [...readings]
}

const withoutParameters = (raw: string): string => raw.replace(PARAMETERS, '')
