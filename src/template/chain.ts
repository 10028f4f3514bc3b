import type { Written } from '../config/unusable-setting.js'
import { GatewayError } from '../http/gateway-error.js'
import type { Handler, Interceptor } from '../http/messages.js'
import type { AttemptTools } from '../interceptors/context.js'
import { requestHeaders, responseHeaders } from '../interceptors/edits/headers.js'
import { query } from '../interceptors/edits/query.js'
import { errors, failureRenderer } from '../interceptors/errors/errors.js'
import type { InterceptorSettings } from '../interceptors/list.js'
import { definitionOf, unpack } from '../interceptors/list.js'
import type { BuildContext, Link, PresentLink } from './build-context.js'
import { interceptorContext } from './interceptor-context.js'
import type { ChainSettings } from './settings.js'

/** From code, an interceptor may be the function itself. One that the library adds is written nowhere. */
type ChainItem = InterceptorSettings | (Interceptor & { written?: Written })

/** A chain's settings. */
export type ChainPlan = Omit<ChainSettings, 'interceptors'> & { interceptors: ChainItem[] }

const LEAST_SPECIFIC_FIRST = ['defaults', 'upstreams', 'routes']

/** Links, outermost first, around a handler. One that is not configured is not in the chain at all. */
export function compose(links: Link[], handler: Handler, { composeWith }: BuildContext): Handler {
  const present = links.filter((link): link is PresentLink => link.run !== undefined)
  if (composeWith !== undefined) return composeWith(present, handler)
  return nest(
    present.map(({ run }) => run),
    handler,
  )
}

export function nest(interceptors: Interceptor[], handler: Handler): Handler {
  return interceptors.reduceRight<Handler>((next, interceptor) => (request) => interceptor(request, next), handler)
}

/** The part of a chain that shapes requests and responses, around whatever answers them. */
export function localChain(
  settings: ChainPlan,
  answer: Handler,
  context: BuildContext,
  upstream?: string,
  fallback?: Link,
): Handler {
  const items = preflightsFirst(settings.interceptors.filter((item) => !isPerAttempt(item)))
  const configured = items.map((item): Link => {
    return typeof item === 'function'
      ? { name: 'function', run: item, dryRun: 'skip' }
      : linkFor(item, settings, context, upstream)
  })
  if (fallback !== undefined) configured.splice(items.findLastIndex(isOutsideFallback) + 1, 0, fallback)
  const rules = settings.errors.filter((rule) => rule.upstream === undefined || rule.upstream !== upstream)
  const outer: Link[] = [
    { name: 'headers.response', run: responseHeaders(settings.headers.response), dryRun: 'run' },
    ...configured,
  ]
  const catcher = (): Link => ({ name: undefined, run: failuresAsResponses(settings), dryRun: 'run' })
  return compose(
    [
      // The `errors` rules also apply to what the first interceptor throws.
      ...(configured.length > 0 && settings.errors.length > 0 ? [catcher()] : []),
      ...outer.flatMap((link) => (link.run ? [link, catcher()] : [])),
      { name: 'headers.request', run: requestHeaders(settings.headers.request), dryRun: 'run' },
      { name: 'query', run: query(settings.query), dryRun: 'run' },
      {
        name: 'errors',
        run: errors(rules, (code) => context.resources.keep('errors code', undefined, () => code)),
        dryRun: 'run',
      },
    ],
    answer,
    context,
  )
}

export function isPerAttempt(item: ChainItem): item is InterceptorSettings {
  return typeof item !== 'function' && definitionOf(item)?.perAttempt === true
}

export function isUpstreamsOwn({ written }: ChainItem): boolean {
  return written === undefined || written.path[0] === 'upstreams'
}

/** Whether it runs once, around both the first upstream and the one that answers instead. */
export function isOutsideFallback(item: ChainItem): boolean {
  const { perAttempt, answersPreflights } = definitionOf(item) ?? {}
  return !perAttempt && (!isUpstreamsOwn(item) || answersPreflights === true)
}

/** The links around each attempt. Of several items with one name, the route's wins, and then the upstream's. */
export function attemptLinks(
  settings: ChainPlan,
  context: BuildContext,
  upstream: string,
  tools: () => AttemptTools,
): Link[] {
  const rank = ({ written }: InterceptorSettings): number => LEAST_SPECIFIC_FIRST.indexOf(String(written.path[0]))
  const items = settings.interceptors.filter(isPerAttempt).sort((a, b) => rank(a) - rank(b))
  const winners = new Map(items.map((item) => [definitionOf(item), item]))
  return [...winners.values()].map((item) => linkFor(item, settings, context, upstream, tools()))
}

function linkFor(
  item: InterceptorSettings,
  chain: ChainPlan,
  build: BuildContext,
  upstream: string | undefined,
  attempts?: AttemptTools,
): Link {
  const { definition, settings } = unpack(item)
  const { name, dryRun } = definition
  const context = interceptorContext(build, item.written.id, settings, upstream)
  const run = definition.create(settings, context, { written: item.written, chain, attempts })
  return {
    name,
    run,
    dryRun: typeof dryRun === 'string' ? dryRun : () => dryRun.standIn(settings, run, context),
    assumption: definition.assumption?.(settings),
    item,
  }
}

/** A preflight carries no credentials, and a page cannot read a refusal that lacks the CORS headers. */
function preflightsFirst(items: ChainPlan['interceptors']): ChainPlan['interceptors'] {
  const rank = (item: object): number => (definitionOf(item)?.answersPreflights ? 0 : 1)
  return items.toSorted((a, b) => rank(a) - rank(b))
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
