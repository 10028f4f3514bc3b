import { isHopByHop } from '../../http/hop-by-hop.js'
import { isKnownMethod } from '../../http/methods.js'
import { METHODS } from '../../http/node-http.js'
import { isToken } from '../../http/syntax.js'
import { checked } from '../setting.js'
import { suggestion } from '../suggest.js'
import { integer } from './basic.js'
import type { NameRule } from './collections.js'
import { scalar } from './scalar.js'

/** CONNECT asks for a tunnel, not for a resource. */
const SUGGESTED_METHODS = METHODS.filter((name) => name !== 'CONNECT')

const ANY_METHOD = 'is not a method; name each one, or leave methods out of a match to take any'

export const method = scalar({
  label: 'method',
  expected: 'a method such as GET',
  schema: { type: 'string', pattern: '^[A-Za-z-]+$' },
  explain(text) {
    if (text === '*') return ANY_METHOD
    return /\w[ ,|]+\w/.test(text) ? 'is not one method; write a list: [GET, POST]' : undefined
  },
  convert(written: string, { refuse }) {
    const name = written.toUpperCase()
    if (name === 'ALL' || name === 'ANY') return refuse(ANY_METHOD)
    if (isKnownMethod(name) && name !== 'CONNECT') return name
    return refuse(`is not a method; ${suggestion(name, SUGGESTED_METHODS)}`)
  },
})

export const requestTarget = scalar({
  label: 'path',
  expected: 'a path such as /healthz, in ASCII and without spaces or a fragment',
  schema: { type: 'string', pattern: '^/[!"$-~]*$' },
  convert(path: string, { at }) {
    if (/^[^?]*(?:\*$|\/\$[1-9]|\/:[A-Za-z_])/.test(path)) {
      at.misread('is asked for as it is, with no wildcard or variable; write one whole path, such as /healthz')
    }
    return path
  },
})

/** Says what is wrong with the name of a query parameter that is to be read. */
export function checkParameterName(name: string): string | undefined {
  return /^[^\s?&=#]+$/.test(name) ? undefined : 'is not the name of a parameter; write it alone, without ?, & or ='
}

export const finalStatus = { ...integer(200, 599), label: 'status' }

/** Names of header fields that are looked at or removed. */
export const fieldNames: Required<NameRule> = {
  normalize: (name) => name.toLowerCase(),
  check: (name) => (isToken(name) ? undefined : 'is not a header name; use letters, digits and hyphens'),
}

/** Names of header fields that the config may write. */
export const writableFieldNames: Required<NameRule> = {
  ...fieldNames,
  check(name) {
    if (isHopByHop(name) || name === 'expect') return 'belongs to one connection, so the gateway sets it; leave it out'
    if (name === 'content-length' || name === 'trailer') return 'follows from the body, so cannot be set; leave it out'
    if (name === 'host') return "cannot be changed here; use the upstream's host setting"
    return fieldNames.check(name)
  },
}

const NO_WILDCARD = 'a header name has no wildcards; list each name in full'

/** A header's name, or `*` for all. */
export const fieldNameOrAll = scalar({
  label: 'header name',
  expected: 'a header name',
  schema: { type: 'string' },
  convert(name: string, { at, refuse }) {
    const problem = fieldNames.check(name)
    if (problem === undefined && name !== '*' && name.includes('*')) at.misread(NO_WILDCARD)
    return problem === undefined ? fieldNames.normalize(name) : refuse(problem)
  },
})

export const fieldName = checked(fieldNameOrAll, (name, at) => {
  if (name === '*') at.misread(NO_WILDCARD)
})

/** Says why a text cannot stand in a header field (RFC 9110, 5.5). */
export function checkFieldValue(text: string): string | undefined {
  return /[^\t\P{Cc}]/u.test(text)
    ? 'holds a line break or another control character, which a header cannot'
    : undefined
}
