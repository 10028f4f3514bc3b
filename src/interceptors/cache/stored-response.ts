import { HeaderList } from '../../http/header-list.js'
import { parseHttpDate } from '../../http/http-date.js'
import { createResponse, type HttpRequest, type HttpResponse } from '../../http/messages.js'
import type { Entry } from './store.js'

/** The fields that a 304 repeats from the full response (RFC 9110, 15.4.5), and those meant for this one client. */
const KEPT_IN_304 =
  /^(?:age|(?:cdn-)?cache-control|cache-status|content-location|date|etag|expires|last-modified|set-cookie|vary|access-control-.*)$/i
const ENTITY_TAG = /(?:W\/)?("[^"]*"|[^\s,]+)/g
const ONE_RANGE = /^bytes=(\d*)-(\d*)$/i

/** Builds the response to a request from a stored one: in full, as a range, without a body for HEAD, or as a 304. */
export function responseFrom(
  { head, content }: Pick<Entry, 'head' | 'content'>,
  request: HttpRequest,
  now: number,
): HttpResponse {
  const { size } = content
  const headers = head.headers.clone().add('Age', String(Math.floor(head.age(now) / 1000)))
  const response = createResponse(head.status, headers)
  response.statusText = head.statusText
  if (isUnmodified(request, response)) return notModified(response)
  if (head.status === 204) return response
  if (request.method === 'HEAD') {
    headers.add('Content-Length', String(size))
    return response
  }
  const range = head.status === 200 ? rangeOf(request, headers, size) : undefined
  if (range === undefined) {
    response.body = content.read()
    return response
  }
  const [start, end] = range
  if (start >= end) return createResponse(416, new HeaderList(['Content-Range', `bytes */${size}`]), content.read(0, 0))
  headers.set('Content-Range', `bytes ${start}-${end - 1}/${size}`)
  return createResponse(206, headers, content.read(start, end))
}

export function isConditional({ headers }: HttpRequest): boolean {
  return headers.has('if-none-match') || headers.has('if-modified-since')
}

/** Whether the request's preconditions call for a 304 (RFC 9111, 4.3.2). */
export function isUnmodified({ headers: asked }: HttpRequest, { status, headers }: HttpResponse): boolean {
  if (status < 200 || status > 299) return false
  const tags = asked.get('if-none-match')
  if (tags !== undefined) return tags === '*' || matchesWeakly(tags, headers.get('etag'))
  const field = asked.get('if-modified-since')
  const since = field === undefined ? undefined : parseHttpDate(field)
  return (
    since !== undefined && (parseHttpDate(headers.get('last-modified') ?? headers.get('date')) ?? Infinity) <= since
  )
}

/** Whether one of `tags` matches `tag` by weak comparison (RFC 9110, 8.8.3.2). */
export function matchesWeakly(tags: string, tag: string | undefined): boolean {
  const opaque = tag?.replace(/^W\//, '')
  return [...tags.matchAll(ENTITY_TAG)].some(([, each]) => each === opaque)
}

export function notModified({ headers }: HttpResponse): HttpResponse {
  return createResponse(304, new HeaderList([...headers].filter(([name]) => KEPT_IN_304.test(name)).flat()))
}

/**
 * The requested range, with an exclusive end. `undefined` means the whole body, which is always allowed (RFC 9110,
 * 14.2).
 */
function rangeOf({ headers: asked }: HttpRequest, headers: HeaderList, size: number): [number, number] | undefined {
  const field = asked.get('range')
  if (field === undefined) return undefined
  const [, first = '', last = ''] = ONE_RANGE.exec(field) ?? []
  if (first + last === '' || size === 0 || !isSameVersion(asked.get('if-range'), headers)) return undefined
  if (first === '') return [Math.max(0, size - Number(last)), size]
  if (last === '') return [Number(first), size]
  return Number(last) < Number(first) ? undefined : [Number(first), Math.min(size, Number(last) + 1)]
}

/** Evaluates `If-Range`, which needs a strong validator. A date is strong if it is before `Date` (RFC 9110, 13.1.5). */
function isSameVersion(validator: string | undefined, headers: HeaderList): boolean {
  if (validator === undefined) return true
  if (validator.startsWith('"')) return validator === headers.get('etag')
  const isStrong = (parseHttpDate(validator) ?? Infinity) < (parseHttpDate(headers.get('date')) ?? -Infinity)
  return isStrong && validator === headers.get('last-modified')
}
