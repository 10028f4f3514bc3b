import type { HttpRequest, Interceptor } from '../../http/messages.js'
import type { Placement, UpstreamHandle } from '../context.js'
import type { LateContext } from '../lazy-code.js'
import { UpstreamIndex } from './destination.js'
import { RedirectChain, type RedirectOptions } from './redirect-chain.js'
import type { FollowRedirectsSettings } from './settings.js'

/**
 * Marks a request whose redirects an outer chain is following. Otherwise two upstreams could pass it back and forth for
 * ever.
 */
const FOLLOWED = Symbol('followed')

export function createFollowRedirects(
  { max }: FollowRedirectsSettings,
  tools: LateContext,
  { chain }: Placement,
): Interceptor {
  const { upstream, upstreams } = tools
  if (upstream === undefined) return (request, next) => next(request)
  let options: RedirectOptions | undefined
  return following(() => {
    options ??= { max, chain, original: upstreams.get(upstream) as UpstreamHandle, index: indexFor(upstreams) }
    return options
  })
}

/** Follows each request's redirects to wherever the `index` of its options allows. */
export function following(optionsFor: (request: HttpRequest) => RedirectOptions): Interceptor {
  return (request, next) => {
    if (FOLLOWED in request || request.upgrade !== undefined || request.redirects?.follow === false)
      return next(request)
    return new RedirectChain({ ...request, [FOLLOWED]: true } as HttpRequest, next, optionsFor(request)).run()
  }
}

/** Caches one index for each config, however many routes follow redirects. */
const indexes = new WeakMap<object, UpstreamIndex>()

function indexFor(upstreams: LateContext['upstreams']): UpstreamIndex {
  const index = indexes.get(upstreams) ?? new UpstreamIndex(upstreams.values())
  indexes.set(upstreams, index)
  return index
}
