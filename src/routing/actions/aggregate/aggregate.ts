import { Body } from '../../../http/body.js'
import { Reservation } from '../../../http/buffers/reservation.js'
import { GatewayError } from '../../../http/gateway-error.js'
import {
  createResponse,
  discard,
  type Handler,
  type HttpRequest,
  type HttpResponse,
  pathOf,
} from '../../../http/messages.js'
import { type CompiledErrorRule, compileRules } from '../../../interceptors/errors/rule.js'
import { readPath } from '../../request-path.js'
import type { Route } from '../../route.js'
import type { compileTarget } from '../../target-template.js'
import { NULL } from './content.js'
import { combinedHeaders, headersForParts } from './fields.js'
import { type Part, PartCall } from './part-call.js'

type RoutePart = Part & { expand: ReturnType<typeof compileTarget> }

export function aggregating(parts: readonly RoutePart[], route: Route): Handler {
  const rules = compileRules(route.settings.chain?.errors ?? [])
  return async (request) => {
    const variables = route.rawVariables(readPath(pathOf(request.target)))
    const headers = headersForParts(request.headers)
    // All targets are expanded before any is sent, as one may be refused. The client's query is not passed on.
    const calls = parts.map((part) => new PartCall(part, request, part.expand(variables, undefined), headers.clone()))
    request.context.parts = calls
    try {
      const failed = await firstFailure(calls)
      request.cancellation.throwIfCancelled()
      return failed === undefined ? combine(calls, request) : failureOf(failed, request, rules)
    } finally {
      for (const call of calls) call.release()
    }
  }
}

/** Resolves as soon as a required part has failed, and cancels the others then; else when all have ended. */
function firstFailure(calls: readonly PartCall[]): Promise<PartCall | undefined> {
  return new Promise((resolve, reject) => {
    const runs = calls.map(async (call) => {
      await call.run()
      if (!call.isFatal) return
      for (const other of calls) if (other !== call) other.cancel()
      resolve(call)
    })
    Promise.all(runs).then(() => resolve(undefined), reject)
  })
}

/** Each part's text goes in as it came, so that numbers keep their digits. */
function combine(calls: readonly PartCall[], request: HttpRequest): HttpResponse {
  const members = calls.flatMap(({ name, json = NULL }, at) => [
    Buffer.from(`${at === 0 ? '{' : ','}${JSON.stringify(name)}:`),
    json,
  ])
  const pieces = [...members, Buffer.from('}')]
  const size = pieces.reduce((sum, { length }) => sum + length, 0)
  // The pieces are not joined, which would hold every part twice.
  const body = new Body({ pull() {}, cancel() {} }, size)
  for (const piece of pieces) body.push(piece)
  body.end()
  // Takes over from the parts, which are released next.
  const memory = new Reservation(request)
  memory.resize(size)
  const headers = combinedHeaders(calls.map((call) => call.headers))
  return createResponse(200, headers, memory.releaseAfter(body))
}

function failureOf(call: PartCall, request: HttpRequest, rules: readonly CompiledErrorRule[]): HttpResponse {
  const { context, error } = call
  const response = call.takeRefusal()
  request.context.upstream = context.upstream
  request.context.target = context.target
  // The route's rules only see thrown errors, so a failure that the part's chain has rendered is thrown again.
  if (response !== undefined && !(error && rules.some((rule) => rule.matchesError(error, request)))) return response
  if (response !== undefined) discard(response)
  throw GatewayError.from(error)
}
