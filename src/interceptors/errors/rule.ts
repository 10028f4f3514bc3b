import { Body } from '../../http/body.js'
import { varyByBrowser } from '../../http/browser.js'
import { GatewayError, type GatewayErrorOptions } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { type HttpRequest, type HttpResponse, isBodiless } from '../../http/messages.js'
import { STATUS_CODES } from '../../http/node-http.js'
import {
  compileContent,
  compileText,
  defaultContentType,
  type Failure,
  type Text,
  usesSource,
  valueAt,
} from '../../http/placeholders.js'
import { failureResponse, problemResponse } from '../../http/problem.js'
import { compileField } from '../../http/url-text.js'
import type { ErrorRule, StatusPattern } from './settings.js'

/** One entry of `errors`, compiled: what it matches, and the response that it makes. */
export class CompiledErrorRule {
  /** Whether it is for the gateway's own failures. Otherwise it is for the upstream's responses. */
  readonly isForGatewayErrors: boolean
  readonly testsJson: boolean
  readonly quotesJson: boolean
  readonly testsBrowser: boolean
  /** The upstream that answers instead. Such a rule makes no response. */
  readonly upstream: string | undefined

  readonly #when: ErrorRule['when']
  readonly #status: number | undefined
  readonly #detail: Text | undefined
  readonly #headers: [name: string, value: Text][]
  readonly #content: Text | undefined
  /** Whether a browser gets the error page, as the rule says nothing about the content. */
  readonly #hasPage: boolean
  readonly #variesByBrowser: boolean

  /** `list` is the one that holds the rule. If any of it tests `browser`, which rule answers depends on the client. */
  constructor({ when, status, detail, headers, body, upstream }: ErrorRule, list: readonly ErrorRule[]) {
    this.upstream = upstream
    this.testsBrowser = when.browser !== undefined
    this.#hasPage = body === undefined && !('content-type' in headers) && !isBodiless('GET', status ?? 502)
    const mayBeStored = 'cache-control' in headers || 'expires' in headers
    this.#variesByBrowser = (this.#hasPage && mayBeStored) || list.some((rule) => rule.when.browser !== undefined)
    this.isForGatewayErrors = when.code.length > 0
    this.testsJson = Object.keys(when.json).length > 0
    this.quotesJson = [detail, headers, body].some((content) => usesSource(content, 'json'))
    this.#when = when
    this.#status = status
    this.#detail = detail === undefined ? undefined : compileText(detail)
    this.#content = body === undefined ? undefined : compileContent(body, headers['content-type'])
    const fields = body === undefined ? headers : { 'content-type': defaultContentType(body), ...headers }
    this.#headers = Object.entries(fields).map(([name, value]) => [name, compileField(name, value)])
  }

  matchesStatus(status: number): boolean {
    const patterns = this.#when.status
    return patterns.length === 0 || patterns.some((pattern) => statusMatches(pattern, status))
  }

  matchesClient({ context }: HttpRequest): boolean {
    return !this.testsBrowser || this.#when.browser === context.isBrowser
  }

  /** A rule with `upstream` is passed over for a request that must not be sent again. */
  canAnswer({ fallback }: HttpRequest): boolean {
    return this.upstream === undefined || fallback?.isPossible() === true
  }

  matchesJson(json: unknown): boolean {
    return Object.entries(this.#when.json).every(([path, expected]) => valueAt(json, path) === expected)
  }

  matchesError({ code, status }: GatewayError, request: HttpRequest): boolean {
    // The client has gone, and the log must not claim that a fallback was served.
    if (code === 'client_closed') return false
    return (
      this.#when.code.includes(code) && this.matchesStatus(status) && !this.testsJson && this.matchesClient(request)
    )
  }

  /** The response for `error`. It keeps the error's code, whatever its status and body. */
  respond(request: HttpRequest, error: GatewayError, failure: Failure = error): HttpResponse {
    const mapped = new GatewayError(error.code, {
      status: this.#status ?? error.status,
      detail: this.#detail?.(request, failure) || error.message,
      headers: error.headers,
      cookies: error.cookies,
      cause: error.cause ?? error.message,
    })
    const { context } = request
    const response = this.#hasPage ? failureResponse(mapped, context) : problemResponse(mapped, context.requestId)
    if (this.#content !== undefined) response.body = Body.of(this.#content(request, failure))
    for (const [name, value] of this.#headers) {
      if (name !== 'set-cookie') response.headers.remove(name)
      response.headers.add(name, value(request, failure))
    }
    if (this.#variesByBrowser) varyByBrowser(response.headers)
    // Always checked as a GET, because a response to HEAD keeps the fields that a GET would get.
    if (isBodiless('GET', response.status)) {
      response.body = undefined
      response.headers.remove('content-type')
    }
    return response
  }
}

/** These fields of a response, for the error that takes its place. `names` are in lower case. */
export function keptFields(
  fields: HeaderList,
  names: readonly string[],
): Pick<GatewayErrorOptions, 'headers' | 'cookies'> {
  const joinable = names.filter((name) => name !== 'set-cookie' && fields.has(name))
  return {
    headers: Object.fromEntries(joinable.map((name) => [name, fields.get(name) as string])),
    cookies: names.includes('set-cookie') ? fields.getAll('set-cookie') : undefined,
  }
}

export function compileRules(list: readonly ErrorRule[]): CompiledErrorRule[] {
  return list.map((rule) => new CompiledErrorRule(rule, list))
}

function statusMatches(pattern: StatusPattern, status: number): boolean {
  if (typeof pattern === 'number') return pattern === status
  if (pattern === 'unknown') return STATUS_CODES[status] === undefined
  return Number(pattern[0]) === Math.floor(status / 100)
}
