import type { HttpRequest } from '../../http/messages.js'
import { cookiesOf } from '../../http/request-parts.js'
import { aliasRemover, clientParameters } from '../admission.js'
import { withoutParameters } from '../edits/query.js'
import { severalTokens } from './refusals.js'

const BEARER = /^bearer(?: +|$)/i
/** Base64 has no dots, so this cannot hold a JWT. */
const BASIC_CREDENTIALS = /^basic +[A-Za-z\d+/]+={0,2}$/i

/** One item of `jwt.from`. */
export interface TokenSource {
  /** Whether it is `Authorization`, which shared caches take for a sign that the response is private. */
  isAuthorization?: true
  /** The token, if there is one. Throws if it is not clear which is meant. */
  read(request: HttpRequest): string | undefined
  /** Removes any token but the verified one, since the upstream might trust it. */
  keepOnly(request: HttpRequest, token: string): void
}

export function tokenSource(from: string): TokenSource {
  if (from === 'header') return authorization()
  const name = from.slice(from.indexOf('.') + 1)
  if (from.startsWith('header.')) return header(name)
  return from.startsWith('cookie.') ? cookie(name) : parameter(name)
}

/** The names that `from` lists for one kind of source. */
export function namesIn(from: readonly string[], kind: 'header' | 'query'): string[] {
  return from.flatMap((source) => (source.startsWith(`${kind}.`) ? source.slice(kind.length + 1) : []))
}

function single(values: string[], what: string): string | undefined {
  if (values.length > 1) throw severalTokens(what)
  return values[0]
}

function authorization(): TokenSource {
  return {
    isAuthorization: true,
    read({ headers }) {
      const field = single(headers.getAll('authorization'), 'Authorization field') ?? ''
      return BEARER.test(field) ? field.replace(BEARER, '') : undefined
    },
    keepOnly: fieldCleaner('authorization', (value) => BASIC_CREDENTIALS.test(value)),
  }
}

function header(name: string): TokenSource {
  return {
    read: ({ headers }) => single(headers.getAll(name), `${name} field`)?.replace(BEARER, '') || undefined,
    keepOnly: fieldCleaner(name, () => false),
  }
}

function fieldCleaner(name: string, isHarmless: (value: string) => boolean): TokenSource['keepOnly'] {
  const removeAliases = aliasRemover(name)
  return (request, token) => {
    removeAliases(request)
    const isUnverified = (value: string): boolean => value.replace(BEARER, '') !== token && !isHarmless(value)
    if (request.headers.getAll(name).some(isUnverified)) request.headers.remove(name)
  }
}

const unquoted = (value: string): string => value.replace(/^"(.*)"$/s, '$1')

function cookie(name: string): TokenSource {
  const removeAliases = aliasRemover('cookie')
  return {
    // A browser sends one name twice when two paths or domains have it, so that is no mistake of the client's.
    read: ({ headers }) => unquoted(cookiesOf(headers).find((one) => one.name === name)?.value ?? '') || undefined,
    keepOnly(request, token) {
      removeAliases(request)
      const all = cookiesOf(request.headers)
      const kept = all.filter((one) => one.name !== name || unquoted(one.value) === token)
      if (kept.length === all.length) return
      request.headers.remove('cookie')
      if (kept.length > 0) request.headers.add('Cookie', kept.map(({ pair }) => pair).join('; '))
    },
  }
}

function parameter(name: string): TokenSource {
  return {
    read: (request) => single(clientParameters(request).getAll(name), `${name} parameter`) || undefined,
    keepOnly(request, token) {
      const values = clientParameters(request).getAll(name)
      if (values.some((value) => value !== token)) request.target = withoutParameters(request.target, [name])
    },
  }
}
