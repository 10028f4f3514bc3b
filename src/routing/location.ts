import { afterPrefix, type Rewrite, withoutTrailingSlash } from './rewrite.js'
import type { Subject } from './subject.js'
import { withOneLeadingSlash } from './target-template.js'

/** Turns an upstream's `Location` into one that leads to the same place through the gateway, if it can. */
export type LocationMap = (location: string, subject: Subject, scheme: string) => string

interface Base {
  protocol: string
  origin: string
  path: string
}

/** Origin, path, and the rest. Not `URL`, which would respell the path and the query. */
const REFERENCE = /^((?:[a-z][a-z0-9+.-]*:)?\/\/[^/?#]*)?([^?#]*)(.*)$/is

export function compileLocationMap(baseUrls: readonly string[], rewrite: Rewrite | undefined): LocationMap {
  const bases = baseUrls.map(baseOf)
  return (location, subject, scheme) => {
    const [, origin, path = '', rest = ''] = REFERENCE.exec(location) ?? []
    // A relative reference is right as it is, and browsers take `/\` for the start of another host.
    if (origin === undefined && (!path.startsWith('/') || path.startsWith('/\\'))) return location
    const inner = innerPath(bases, origin, path)
    if (inner === undefined) return location
    const mapped = withOneLeadingSlash(rewrite?.undo(inner, subject) ?? inner) + rest
    return origin === undefined || subject.host === '' ? mapped : `${scheme}://${subject.host}${mapped}`
  }
}

function baseOf(url: string): Base {
  const { protocol, origin, pathname } = new URL(url)
  return { protocol, origin, path: withoutTrailingSlash(pathname) }
}

/** The path below the upstream's base path; `undefined` when the reference points somewhere else. */
function innerPath(bases: readonly Base[], origin: string | undefined, path: string): string | undefined {
  for (const base of bases) {
    const inner = origin === undefined || isOriginOf(base, origin) ? afterPrefix(path, base.path) : undefined
    if (inner !== undefined) return inner
  }
  return undefined
}

function isOriginOf(base: Base, origin: string): boolean {
  const url = origin.startsWith('//') ? base.protocol + origin : origin
  return URL.canParse(url) && new URL(url).origin === base.origin
}
