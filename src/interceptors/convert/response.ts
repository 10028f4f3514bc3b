import { parseMediaType } from '../../converters/media-type.js'
import { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import { tokensOf } from '../../http/hop-by-hop.js'
import { createResponse, discard, type HttpRequest, type HttpResponse, type Interceptor } from '../../http/messages.js'
import { addToVary } from '../../http/vary.js'
import { askingForReadableCodings } from '../errors/json-content.js'
import { markEntityTag, Preconditions } from './entity-tags.js'
import { canBecome, FORMATS, formatOf, type Target } from './formats.js'
import type { ResponseChoice } from './response-choice.js'
import { isContentFault, Rewrite, type Terms } from './rewrite.js'

/** Added to the client's `Accept`, or the upstream might refuse a client whose format it does not speak. */
const FALLBACK_RANGES = ['application/json;q=0.2', 'application/xml;q=0.2', '*/*;q=0.1']

export function responseConversion(choice: ResponseChoice, terms: Terms): Interceptor {
  /** Whether this is, or is a piece of, something that the client would get in other bytes. */
  function wouldChange(response: HttpResponse, accept: string | undefined): boolean {
    const mediaType = mediaTypeOf(response)
    if (mediaType === 'multipart/byteranges') return true
    const source = formatOf(mediaType)
    const [target] = choice.targets(mediaType, accept) ?? []
    return source !== undefined && target !== undefined && new Rewrite(response, source, target, terms).isNeeded
  }

  /** A range counts the upstream's bytes, so the client of a converted body gets all of it. */
  async function inClientsBytes(
    response: HttpResponse,
    accept: string | undefined,
    askForWhole: () => Promise<HttpResponse>,
  ): Promise<HttpResponse> {
    const { status, headers } = response
    if (status !== 416 && !(status === 206 && wouldChange(response, accept))) return response
    discard(response)
    const whole = await askForWhole()
    // A 416 does not name the type, and a client that resumes takes it to mean that it has everything.
    if (status === 206 || whole.status !== 200 || wouldChange(whole, accept)) return whole
    discard(whole)
    return createResponse(416, headers.remove('content-type').remove('content-encoding'), Body.of(''))
  }

  /** Takes the first target that can hold the content. Says whether there was one. */
  async function convertTo(targets: Target[], response: HttpResponse, request: HttpRequest): Promise<boolean> {
    const isHead = request.method === 'HEAD'
    const source = formatOf(mediaTypeOf(response))
    if (source === undefined) return false
    for (const target of targets) {
      const rewrite = new Rewrite(response, source, target, terms)
      try {
        const hasChanged =
          rewrite.isNeeded && response.status !== 206 && (isHead || (await rewrite.apply(request.cancellation)))
        if (hasChanged && isHead) rewrite.describe()
        const hasVariants = choice.negotiates && canBecome(source, FORMATS.json)
        if (hasChanged || hasVariants) markEntityTag(response.headers, target.format.name, hasChanged)
        return true
      } catch (error) {
        if (isContentFault(error) && error.problem === 'unwritable' && choice.negotiates) continue
        discard(response)
        throw isContentFault(error) ? badResponse(error, response, target) : error
      }
    }
    return false
  }

  return async (request, next) => {
    const isHead = request.method === 'HEAD'
    const accept = request.headers.get('accept')
    const outgoing = askingForReadableCodings({ ...request, headers: request.headers.clone() })
    const preconditions = new Preconditions(outgoing.headers, (format) => choice.wouldGive(format, accept))
    if (accept !== undefined) outgoing.headers.set('accept', widened(accept))
    const forWhole = withoutRange(outgoing)

    let response = await next(outgoing)
    if (forWhole !== undefined) response = await inClientsBytes(response, accept, () => next(forWhole))
    if (response.streaming || isOwnProblem(response)) return response
    if (choice.negotiates) addToVary(response.headers, 'Accept')
    if (response.status === 304) preconditions.confirm(response.headers)
    if (!hasContent(response, isHead)) return response

    const mediaType = mediaTypeOf(response)
    const targets = choice.targets(mediaType, accept)
    // That the upstream failed or redirects is worth more to the client than a 406.
    if (targets === undefined || (await convertTo(targets, response, request)) || response.status >= 300)
      return response
    discard(response)
    throw notAcceptable(mediaType, targets)
  }
}

function widened(accept: string): string {
  const named = tokensOf(accept).map((range) => parseMediaType(range).mediaType)
  if (named.length === 0 || named.includes('*/*')) return accept
  return [accept, ...FALLBACK_RANGES.filter((range) => !named.includes(parseMediaType(range).mediaType))].join(', ')
}

/** The same request for all of the content, if it asks for a part and can be sent again. */
function withoutRange(request: HttpRequest): HttpRequest | undefined {
  if (request.method !== 'GET' || request.body !== undefined || !request.headers.has('range')) return undefined
  return { ...request, headers: request.headers.clone().remove('range').remove('if-range') }
}

function mediaTypeOf({ headers }: HttpResponse): string {
  return parseMediaType(headers.get('content-type')).mediaType
}

/** The gateway's failures have one form. The `body` of an `errors` rule stands in for the upstream's, and is converted. */
function isOwnProblem(response: HttpResponse): boolean {
  return response.error !== undefined && mediaTypeOf(response) === 'application/problem+json'
}

function hasContent({ status, headers, body }: HttpResponse, isHead: boolean): boolean {
  if (status === 204 || status === 304) return false
  return body === undefined ? isHead && headers.get('content-length') !== '0' : body.length !== 0
}

function badResponse(fault: Error, { status }: HttpResponse, { format }: Target): GatewayError {
  return new GatewayError('bad_response', {
    detail: `The upstream's response cannot be converted to ${format.name}. ${fault.message}.`,
    cause: `${fault.message} (the upstream answered ${status})`,
  })
}

function notAcceptable(mediaType: string, tried: Target[]): GatewayError {
  const reason = tried.length === 0 ? 'cannot become any accepted type' : 'holds what no accepted type can'
  const cause = `The response is ${mediaType.slice(0, 100)}, and ${reason}`
  return new GatewayError('not_acceptable', { detail: `${cause}.`, cause, headers: { vary: 'Accept' } })
}
