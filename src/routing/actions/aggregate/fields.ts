import { HeaderList } from '../../../http/header-list.js'
import { tokensOf } from '../../../http/hop-by-hop.js'

/** What speaks of the client's own body, method or copy of the whole, and would get a part a 304, a 206 or worse. */
const ABOUT_THE_WHOLE =
  /^(?:(?:content|if)-.*|accept(?:-charset|-encoding)?|range|(?:repr-)?digest|te|trailer|x-(?:http-)?method(?:-override)?)$/i

const RESTRICTIONS = ['no-store', 'private', 'no-cache']

export function fieldsForParts(client: HeaderList): HeaderList {
  const kept = [...client].filter(([name]) => !ABOUT_THE_WHOLE.test(name))
  return new HeaderList(kept.flat()).add('accept', 'application/json')
}

/** The whole may be stored no more freely than any of its parts. A part that failed has no fields. */
export function fieldsOfWhole(parts: readonly (HeaderList | undefined)[]): HeaderList {
  const directives = parts.flatMap((part) => (part === undefined ? 'no-store' : tokensOf(part.get('cache-control'))))
  const restrictions = RESTRICTIONS.filter((name) => directives.some((directive) => directive.startsWith(name)))
  const named = new Set(parts.flatMap((part) => tokensOf(part?.get('vary'))))
  const vary = [...named].filter((name) => !ABOUT_THE_WHOLE.test(name))

  const headers = new HeaderList(['content-type', 'application/json'])
  if (restrictions.length > 0) headers.add('cache-control', restrictions.join(', '))
  if (vary.length > 0) headers.add('vary', vary.join(', '))
  return headers
}
