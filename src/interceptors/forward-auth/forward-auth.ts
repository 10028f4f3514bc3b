import { bufferBody } from '../../http/body-buffer.js'
import { usualCase } from '../../http/field-case.js'
import { HeaderList, isNamed } from '../../http/header-list.js'
import { discard, type HttpRequest, type HttpResponse, type Interceptor, RequestContext } from '../../http/messages.js'
import { admit } from '../admission.js'
import type { Placement, UpstreamHandle } from '../context.js'
import { withUserAgent } from '../edits/user-agent.js'
import type { LateContext } from '../lazy-code.js'
import { ReservedHeaders } from '../reserved-headers.js'
import { KEPT_HEADERS, refusals } from './refusal.js'
import type { ForwardAuthSettings } from './settings.js'

/** Auth services take these headers to describe the original request, so a client must not set them. */
const ORIGINAL_REQUEST_HEADERS = new ReservedHeaders([
  'x-forwarded-method',
  'x-forwarded-uri',
  'x-original-method',
  'x-original-uri',
  'x-original-url',
  'x-rewrite-url',
])

/** Conditional, range and body headers, which could make the service answer the subrequest with 304 or 412. */
const OMITTED_HEADERS =
  /^(?:if-(?:match|none-match|modified-since|unmodified-since|range)|range|content-encoding|trailer)$/i

const MAX_DRAINED = 64 * 1024

export function createForwardAuth(
  settings: ForwardAuthSettings,
  { upstreams }: LateContext,
  { chain }: Placement,
): Interceptor {
  const { upstream, path, copyHeaders, returnHeaders } = settings
  const copied = [...new Set(copyHeaders)].map(usualCase)
  const own = new ReservedHeaders(copied)
  const refuse = refusals(settings, chain.errors)

  return async (request, next) => {
    const service = upstreams.get(upstream) as UpstreamHandle
    const subrequest = subrequestFor(request, path)
    withUserAgent(subrequest.headers, service.requestHeaders)
    const answer = await service.direct(subrequest).catch((thrown: unknown) => {
      attributeTo(request.context, upstream, subrequest.context)
      throw thrown
    })
    // A 2xx that an `errors` rule made from a failure is not the service's approval.
    if (answer.status >= 300 || answer.error !== undefined) {
      attributeTo(request.context, upstream, subrequest.context)
      return refuse(request, answer)
    }
    drain(answer)
    admit(request)
    request.headers = own.clear(request)
    for (const name of copied) for (const value of answer.headers.getAll(name)) request.headers.add(name, value)
    if (returnHeaders.length === 0) return next(request)
    const returned = [...answer.headers].filter(([name]) => returnHeaders.includes(name.toLowerCase()))
    // A failure further in arrives as a response too, so it does not cost the client its renewed session.
    const response = await next(request)
    addReturned(response, returned)
    return response
  }
}

function subrequestFor({ method, target, headers, cancellation, context }: HttpRequest, path: string): HttpRequest {
  const kept = [...ORIGINAL_REQUEST_HEADERS.without(headers)].filter(([name]) => !OMITTED_HEADERS.test(name))
  if (context.proxyAuthorization !== undefined) kept.push(['Proxy-Authorization', context.proxyAuthorization])
  return {
    method: 'GET',
    target: path,
    headers: new HeaderList(kept.flat())
      .add('X-Forwarded-Method', context.routedMethod ?? method)
      .add('X-Forwarded-Uri', context.routedTarget ?? target),
    body: undefined,
    upgrade: undefined,
    cancellation,
    onInterim: undefined,
    keptHeaders: KEPT_HEADERS,
    // The subrequest counts its own attempts.
    context: Object.assign(new RequestContext(), context, { attempts: 0, triedTargets: undefined }),
  }
}

/** Makes the access log name the auth service, when the request ends there. */
function attributeTo(context: RequestContext, upstream: string, { target, attempts }: RequestContext): void {
  Object.assign(context, { upstream, target, attempts })
}

/** Puts the service's `returnHeaders` on the response. Its cookies go first, so that the upstream's have the last word. */
function addReturned({ headers }: HttpResponse, returned: [name: string, value: string][]): void {
  for (const [name] of returned) if (!isNamed(name, 'set-cookie')) headers.remove(name)
  headers.raw.unshift(...returned.flat())
  // The upstream may allow shared caches, unaware that its response carries one client's session.
  if (returned.some(([name]) => isNamed(name, 'set-cookie'))) makePrivate(headers)
}

function makePrivate(headers: HeaderList): void {
  headers.add('Cache-Control', 'private')
  // A CDN that finds this field ignores `Cache-Control` (RFC 9213, 2.2).
  if (headers.has('cdn-cache-control')) headers.set('CDN-Cache-Control', 'private')
}

/** Reads the body, because cancelling one that is still arriving would close the connection. */
function drain(answer: HttpResponse): void {
  if (answer.body === undefined || answer.streaming) discard(answer)
  else {
    bufferBody(answer.body, MAX_DRAINED).then(
      ({ body }) => body.cancel(),
      // The status has already decided, so a broken body does not matter.
      () => {},
    )
  }
}
