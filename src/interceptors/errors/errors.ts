import { varyByBrowser } from '../../http/browser.js'
import { GatewayError } from '../../http/gateway-error.js'
import { discard, type HttpRequest, type HttpResponse, type Interceptor } from '../../http/messages.js'
import { failureResponse } from '../../http/problem.js'
import type { Resource } from '../context.js'
import { LazyCode } from '../lazy-code.js'
import type { JsonContent } from './json-content.js'
import { type CompiledErrorRule, compileRules, keptFields } from './rule.js'
import type { ErrorRule } from './settings.js'

type JsonReader = typeof import('./json-content.js')

const jsonCode = new LazyCode(() => import('./json-content.js'))

/** Replaces an upstream's response, or a gateway error, with the response of the first rule that matches. */
export function errors(settings: readonly ErrorRule[], keepCode?: (code: Resource) => void): Interceptor | undefined {
  if (settings.length === 0) return undefined
  const rules = compileRules(settings)
  if (!rules.some((rule) => !rule.isForGatewayErrors && usesJson(rule))) return applying(rules)
  keepCode?.(jsonCode)
  return jsonCode.defer((reader) => applying(rules, reader))
}

const usesJson = (rule: CompiledErrorRule | undefined): boolean => Boolean(rule?.testsJson || rule?.quotesJson)

function applying(rules: readonly CompiledErrorRule[], reader?: JsonReader): Interceptor {
  const responseRules = rules.filter((rule) => !rule.isForGatewayErrors)

  return async (request, next) => {
    // An interceptor further out may call again after a failure, and then only this call counts.
    if (request.fallback !== undefined) request.fallback.chosen = undefined
    try {
      const response = await next(reader?.withDecodableEncodings(request) ?? request)
      if (response.error !== undefined) return response
      const forStatus = responseRules.filter((rule) => rule.matchesStatus(response.status))
      // Also when it passes unchanged: another client's might not.
      if (forStatus.some((rule) => rule.testsBrowser)) varyByBrowser(response.headers)
      const candidates = forStatus.filter((rule) => rule.matchesClient(request) && rule.canAnswer(request))
      return candidates.length === 0 ? response : await mapResponse(candidates, request, response, reader)
    } catch (thrown) {
      const error = GatewayError.from(thrown)
      const rule = rules.find((rule) => rule.matchesError(error, request) && rule.canAnswer(request))
      if (rule === undefined) throw error
      return rule.upstream === undefined ? rule.respond(request, error) : handOver(request, rule.upstream, error)
    }
  }
}

/** Turns a failure into its response: by a rule that names its code, or else in the default form. */
export function failureRenderer(
  settings: readonly ErrorRule[],
): (error: GatewayError, request: HttpRequest) => HttpResponse {
  // What fails further out than the upstream call, as a guard does, never falls back.
  const rules = compileRules(settings).filter((rule) => rule.upstream === undefined)
  return (error, request) =>
    rules.find((rule) => rule.matchesError(error, request))?.respond(request, error) ??
    failureResponse(error, request.context)
}

async function mapResponse(
  candidates: CompiledErrorRule[],
  request: HttpRequest,
  response: HttpResponse,
  reader: JsonReader | undefined,
): Promise<HttpResponse> {
  // If the first candidate does not use the JSON body, it matches at once, and the body is not read.
  const json = usesJson(candidates[0]) ? await reader?.readJson(response, request) : undefined
  const rule = candidates.find((rule) => rule.matchesJson(json?.value) && rule.canAnswer(request))
  return rule === undefined ? response : replace(rule, request, response, json)
}

function replace(
  rule: CompiledErrorRule,
  request: HttpRequest,
  response: HttpResponse,
  json: JsonContent | undefined,
): HttpResponse {
  const { status, headers } = response
  discard(response)
  const error = new GatewayError('upstream_error', {
    cause: `The upstream answered ${status}${rule.testsJson ? ' with a body that an errors rule fits' : ''}`,
    ...keptFields(headers, request.keptHeaders ?? ['retry-after']),
  })
  if (rule.upstream !== undefined) return handOver(request, rule.upstream, error)
  return rule.respond(request, error, { status, code: error.code, json: rule.quotesJson ? json?.exact() : undefined })
}

/** The response is for the interceptors between here and the `fallback` link, which drops it. */
function handOver({ fallback, context }: HttpRequest, upstream: string, error: GatewayError): HttpResponse {
  if (fallback !== undefined) fallback.chosen = { upstream, error }
  return failureResponse(error, context)
}
