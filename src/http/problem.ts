import { Body } from './body.js'
import { varyByBrowser } from './browser.js'
import { ERROR_KINDS } from './error-codes.js'
import { errorPage, type Problem } from './error-page.js'
import type { GatewayError } from './gateway-error.js'
import { HeaderList } from './header-list.js'
import { createResponse, type HttpResponse, type RequestContext } from './messages.js'
import { STATUS_CODES } from './node-http.js'

/** The `Proxy-Status` of a failure (RFC 9209). Its error types are coarser than our codes, so `details` has the code. */
export function proxyStatus({ code }: GatewayError): string {
  return `sluice; error=${ERROR_KINDS[code].proxyStatus}; details="${code}"`
}

/** The failure statuses that a cache may store without being told to (RFC 9110, 15.1). */
const CACHEABLE: ReadonlySet<number> = new Set([404, 405, 410, 414, 501])

/** A failure as the client sees it: a page for a browser, else a problem document. The response still carries the error. */
export function failureResponse(error: GatewayError, { requestId, isBrowser }: RequestContext): HttpResponse {
  const response = problemResponse(error, requestId)
  if (isBrowser) {
    response.headers.set('content-type', 'text/html; charset=utf-8').set('cache-control', 'no-store')
    response.body = Body.of(errorPage(problemOf(error, requestId)))
  }
  // The page has `Vary` in spite of `no-store`, which `headers.response` may replace.
  if (isBrowser || error.status < 400 || CACHEABLE.has(error.status)) varyByBrowser(response.headers)
  return response
}

/** A failure as an RFC 9457 problem document. */
export function problemResponse(error: GatewayError, requestId: string): HttpResponse {
  const headers = HeaderList.from({
    'content-type': 'application/problem+json',
    'proxy-status': proxyStatus(error),
    ...error.headers,
  })
  for (const cookie of error.cookies ?? []) headers.add('Set-Cookie', cookie)
  return createResponse(error.status, headers, Body.of(JSON.stringify(problemOf(error, requestId))), error)
}

function problemOf({ status, code, message: detail }: GatewayError, requestId: string): Problem {
  return { title: STATUS_CODES[status] ?? 'Error', status, detail, code, requestId }
}
