import { isIP } from 'node:net'
import { domainToASCII } from 'node:url'
import { scalar } from '../config/kinds/scalar.js'
import { suggestion } from '../config/suggest.js'
import { isKnownMethod } from '../http/methods.js'
import { METHODS } from '../http/node-http.js'
import { percentEncodeBytes, toWire } from '../http/percent-encoding.js'

/** A request as a client would send it for a method and a URL. */
export interface RequestLine {
  method: string
  scheme: 'http' | 'https'
  host: string
  /** The path and query as written. A URL parser would normalise what routing must see as it is. */
  target: string
  /** Set when no scheme and host were written. */
  isBarePath?: true
}

const URL_PARTS = /^(?:(https?):\/\/([^/?#]+)|(?=\/|\*$))([^#]*)/i

/** Throws an `Error` that says what is wrong, and does not repeat the URL, which may hold a secret. */
export function parseRequestLine(writtenMethod: string, url: string): RequestLine {
  const method = writtenMethod.toUpperCase()
  if (!/^[A-Z-]+$/.test(method)) throw new Error('the method comes first, as in GET /orders/7')
  if (!isKnownMethod(method)) throw new Error(`${method} is not a method; ${suggestion(method, METHODS)}`)
  if (/[\s\p{Cc}]/u.test(url)) throw new Error('the URL holds a space or a control character; write %20 for a space')
  const [, scheme = 'http', host = 'localhost', rest] = URL_PARTS.exec(url) ?? []
  if (rest === undefined) throw new Error('the URL must be a path, or start with http:// or https:// and a host')
  if (host.includes('@')) throw new Error('the URL holds credentials; give them in an Authorization header')
  const path = url === '*' || rest.startsWith('/') ? rest : `/${rest}`
  return {
    method,
    scheme: scheme.toLowerCase() as RequestLine['scheme'],
    host: host.replace(/^[^:]*[^ -~][^:]*/, (name) => domainToASCII(name) || name),
    target: toWire(path).replace(/[\x80-\xff]+/g, percentEncodeBytes),
    ...(url.startsWith('/') && { isBarePath: true }),
  }
}

export const requestLine = scalar({
  label: 'method and URL',
  expected: 'a method and a URL, such as GET http://shop.test/orders/7',
  schema: { type: 'string', pattern: '^\\S+ +\\S' },
  confidential: true,
  convert(text: string, { at }) {
    const [method = '', ...url] = text.trim().split(/ +/)
    try {
      return { ...parseRequestLine(method, url.join(' ')), text }
    } catch (error) {
      return at.report((error as Error).message)
    }
  },
})

export const clientAddress = scalar({
  label: 'IP address',
  expected: 'an IP address',
  schema: { type: 'string' },
  convert: (address: string, { refuse }) => (isIP(address) === 0 ? refuse('is not an IP address') : address),
})
