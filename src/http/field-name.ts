import { isHopByHop } from './hop-by-hop.js'
import { interned, memoize } from './memoize.js'
import { isToken } from './syntax.js'

/** What every message needs to know of a field's name. */
export interface FieldName {
  readonly lower: string
  readonly isValid: boolean
  readonly isHopByHop: boolean
  /** What stands between the end of the line before and the value, in HTTP/1.1. */
  readonly linePrefix: string
}

/** Most messages have the same few names, and looking one up costs less than lowercasing and checking it. */
export const fieldName = memoize(
  (name, isKept): FieldName => {
    const prepare = isKept ? interned : String
    const lower = prepare(name.toLowerCase())
    return { lower, isValid: isToken(name), isHopByHop: isHopByHop(lower), linePrefix: prepare(`\r\n${name}: `) }
  },
  { maxEntries: 1000, maxLength: 64 },
)
