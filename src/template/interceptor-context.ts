import type { Handler } from '../http/messages.js'
import type { DialOptions, InterceptorContext } from '../interceptors/context.js'
import { LocalCounter } from '../interceptors/rate-limit/local-counter.js'
import { endpointSettings } from '../upstream/settings.js'
import { Upstream } from '../upstream/upstream.js'
import { type BuildContext, dependenciesOf } from './build-context.js'
import { tracedOwnCalls } from './traced.js'

/** `id` names the interceptor. The resources that it keeps are replaced when its `settings` change. */
export function interceptorContext(
  context: BuildContext,
  id: string,
  settings: unknown,
  upstream: string | undefined,
): InterceptorContext {
  const { clock, log, resources, upstreams, rateCounter, sharedRateCounter } = context
  return {
    clock,
    log,
    id,
    upstream,
    upstreams,
    rateCounter: rateCounter ?? resources.keep('rate counter', undefined, () => new LocalCounter(clock)),
    sharedRateCounter,
    keep: (create) => resources.keep(`interceptor ${id}`, settings, create),
    clientFor(url: string, options?: DialOptions): Handler {
      const { origin } = new URL(url)
      const own = { ...endpointSettings(origin), ...options }
      const name = options === undefined ? `origin ${origin}` : `origin ${origin} of ${id}`
      const endpoint = resources.keep(name, options, () => new Upstream(own, dependenciesOf(context)))
      return tracedOwnCalls(endpoint.sender(own.timeouts), endpoint, context)
    },
  }
}
