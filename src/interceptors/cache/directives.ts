import type { HeaderList } from '../../http/header-list.js'

/** `Cache-Control` directives by lower-case name. One with no argument has the value `''`. */
export type Directives = ReadonlyMap<string, string>

const NONE: Directives = new Map()
const ONLY_NO_CACHE: Directives = new Map([['no-cache', '']])
const DIRECTIVE = /([^\s,;="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,;]*)))?/g
/** RFC 9111, 1.2.2. */
const MAX_DELTA_SECONDS = 2 ** 31

/** Parses `Cache-Control`. If a directive is repeated, the first one counts (RFC 9111, 4.2.1). */
export function directivesOf(headers: HeaderList, fieldName = 'cache-control'): Directives {
  const field = headers.get(fieldName)
  if (field === undefined) return NONE
  const directives = new Map<string, string>()
  for (const [, name = '', quoted, token] of field.toLowerCase().matchAll(DIRECTIVE)) {
    if (!directives.has(name)) directives.set(name, quoted ?? token ?? '')
  }
  return directives
}

export function requestDirectivesOf(headers: HeaderList): Directives {
  const directives = directivesOf(headers)
  const pragma = directives === NONE ? headers.get('pragma') : undefined
  return pragma !== undefined && /\bno-cache\b/i.test(pragma) ? ONLY_NO_CACHE : directives
}

/** Converts delta-seconds to milliseconds. An invalid value is 0. */
export function deltaMs(seconds: string | undefined): number | undefined {
  if (seconds === undefined) return undefined
  return /^\d+$/.test(seconds) ? Math.min(Number(seconds), MAX_DELTA_SECONDS) * 1000 : 0
}
