const QUERY_OR_FRAGMENT = /[?#]/
const SCHEME_AND_AUTHORITY = /^[a-z][a-z0-9+.-]*:\/\/[^/?#]*/i
const USERINFO_IN_TEXT = /\/\/[^\s/]*@/g
const QUERY_IN_TEXT = /\?[^\s"]+/g

/** The path of a request target of any form (RFC 9112, 3.2), without the parts that may hold a secret. */
export function loggablePath(target: string): string {
  if (target.startsWith('/')) return beforeQuery(target)
  if (SCHEME_AND_AUTHORITY.test(target)) return beforeQuery(target.replace(SCHEME_AND_AUTHORITY, '')) || '/'
  return target === '*' ? target : ''
}

/** Libraries quote URLs in their errors: this takes the credentials and the query out of each. */
export function withoutUrlSecrets(text: string): string {
  return text.replace(USERINFO_IN_TEXT, '//').replace(QUERY_IN_TEXT, '')
}

function beforeQuery(target: string): string {
  const end = target.search(QUERY_OR_FRAGMENT)
  return end < 0 ? target : target.slice(0, end)
}
