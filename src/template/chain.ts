import type { ChainSettings, InterceptorSettings } from '../config/settings.js'
import { GatewayError } from '../http/gateway-error.js'
import type { Handler, Interceptor } from '../http/messages.js'
import { configuredInterceptor } from '../interceptors/configured.js'
import { errors, failureRenderer } from '../interceptors/errors/errors.js'
import { requestHeaders, responseHeaders } from '../interceptors/headers.js'
import { query } from '../interceptors/query.js'
import { toolsFor } from './interceptor-tools.js'
import type { Site } from './site.js'

/** A chain's settings. From code, an interceptor may be the function itself. */
export type ChainPlan = Omit<ChainSettings, 'interceptors'> & { interceptors: (InterceptorSettings | Interceptor)[] }

/** Interceptors, outermost first, around a handler. One that is not configured is not in the chain at all. */
export function compose(interceptors: (Interceptor | undefined)[], handler: Handler): Handler {
  return interceptors.reduceRight<Handler>(
    (next, interceptor) => (interceptor === undefined ? next : (request) => interceptor(request, next)),
    handler,
  )
}

/** The part of a chain that shapes requests and responses, around whatever answers them. */
export function localChain(settings: ChainPlan, answer: Handler, site: Site, upstream?: string): Handler {
  const configured = corsFirst(settings.interceptors).map((item) => {
    if (typeof item === 'function') return item
    const { written, ...own } = item
    return configuredInterceptor(item, toolsFor(site, written.id, own, upstream), settings)
  })
  const outer = [responseHeaders(settings.headers.response), ...configured]
  return compose(
    [
      // The rules also hold for what the first interceptor throws.
      configured.length > 0 && settings.errors.length > 0 ? failuresAsResponses(settings) : undefined,
      ...outer.flatMap((interceptor) => (interceptor ? [interceptor, failuresAsResponses(settings)] : [])),
      requestHeaders(settings.headers.request),
      query(settings.query),
      errors(settings.errors),
    ],
    answer,
  )
}

/** A preflight carries no credentials, and a page can read no refusal that lacks the CORS fields. */
function corsFirst(items: ChainPlan['interceptors']): ChainPlan['interceptors'] {
  return items.toSorted((a, b) => Number('cors' in b) - Number('cors' in a))
}

/** Lets the interceptors further out treat a failure like any response. */
function failuresAsResponses(settings: ChainPlan): Interceptor {
  const render = failureRenderer(settings.errors)
  return async (request, next) => {
    try {
      return await next(request)
    } catch (thrown) {
      return render(GatewayError.from(thrown), request)
    }
  }
}
