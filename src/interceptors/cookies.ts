import type { InterceptorSettings } from '../config/settings.js'
import { isNamed } from '../http/header-list.js'
import type { Interceptor } from '../http/messages.js'

type CookieSettings = NonNullable<InterceptorSettings['cookies']>
type Change = { from: string; to: string }
/** Gives an attribute's new value; an empty one removes the attribute. */
type Rewrite = (value: string) => string | undefined

/** As browsers read it (RFC 6265, 5.2): every semicolon separates, even within quotes. */
const ATTRIBUTE = /(;[ \t]*(path|domain)[ \t]*=[ \t]*)([^; \t]+(?:[ \t]+[^; \t]+)*)/gi
/** Browsers drop such a cookie unless its path is `/`. */
const HOST_COOKIE = /^[ \t]*__Host-/i

/** Rewrites the path and the domain of each cookie that the upstream sets. All other bytes stay. */
export function cookies({ path, domain }: CookieSettings): Interceptor {
  const rewrites = { path: path && pathRewrite(path), domain: domain && domainRewrite(domain) }

  function rewritten(cookie: string): string {
    if (HOST_COOKIE.test(cookie)) return cookie
    return cookie.replace(ATTRIBUTE, (whole, start: string, name: string, value: string) => {
      const changed = rewrites[name.toLowerCase() as keyof typeof rewrites]?.(value)
      return changed === undefined ? whole : changed && start + changed
    })
  }

  return async (request, next) => {
    const response = await next(request)
    const { raw } = response.headers
    for (let at = 0; at < raw.length; at += 2) {
      if (isNamed(raw[at] as string, 'set-cookie')) raw[at + 1] = rewritten(raw[at + 1] as string)
    }
    return response
  }
}

function pathRewrite({ from, to }: Change): Rewrite {
  const [prefix, replacement] = [from, to].map((path) => path.replace(/\/+$/, '')) as [string, string]
  return (path) => {
    // `/` must not become `/app/`, a path that a request for `/app` does not match.
    if (path === (prefix || '/')) return replacement || '/'
    return path.startsWith(`${prefix}/`) ? replacement + path.slice(prefix.length) : undefined
  }
}

function domainRewrite({ from, to }: Change): Rewrite {
  const canonical = (domain: string): string => domain.replace(/^\./, '').toLowerCase()
  const wanted = canonical(from)
  return (domain) => (canonical(domain) === wanted ? to : undefined)
}
