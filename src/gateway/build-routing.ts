import { positionsIn } from '../config/list-changes.js'
import type { Handler } from '../http/messages.js'
import { fallbackRules } from '../interceptors/errors/settings.js'
import { unpack } from '../interceptors/list.js'
import { LocalCounter } from '../interceptors/rate-limit/local-counter.js'
import { RedisCounter } from '../interceptors/rate-limit/redis-counter.js'
import { SecretRules } from '../interceptors/secret-rules.js'
import { actionOf } from '../routing/actions/list.js'
import { guardedByRoutes } from '../routing/guards.js'
import { type ChainFactory, Router } from '../routing/router.js'
import { allChains, type RouteSettings, type UpstreamCall } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import type { BuildContext } from '../template/build-context.js'
import { cacheOf } from '../template/caching.js'
import { localChain } from '../template/chain.js'
import { type Needs, ResourceRegistry } from '../template/resource-registry.js'
import { type ChainSettings, upstreamsOf } from '../template/settings.js'
import { UpstreamTemplate } from '../template/template.js'
import type { Steps } from '../time/steps.js'
import type { Dependencies } from '../upstream/upstream.js'
import { serverComparison } from '../upstream/url-entry.js'

/** A config's route table and the templates behind it. */
export interface Routing {
  handler: Handler
  router: Router
  /** The resources of each of the router's routes. */
  needs: readonly Needs[]
  templates: ReadonlyMap<string, UpstreamTemplate>
  resources: ResourceRegistry
  redis: RedisCounter | undefined
}

type Routed = Pick<Config, 'upstreams' | 'routes' | 'redis' | 'tracing'> &
  Partial<Pick<Config, 'sources' | 'gatewayApi'>>

/** Work that takes a microsecond for each route or upstream pauses only after this many. */
const TAKEN_OVER_PER_STEP = 256

/** Touches neither the network nor a timer. `resources` must follow those of `previous`. */
export function* buildRouting(
  config: Routed,
  dependencies: Dependencies,
  resources = new ResourceRegistry(),
  previous?: Routing,
): Steps<Routing> {
  const { chains, ...parts } = yield* buildChains(config, dependencies, resources)
  const router = yield* Router.build(config.routes, chains, { previous: previous?.router })
  const positions = positionsIn(previous?.router.settings ?? [], config.routes)
  const retired = resources.retiredParts()
  const needs: Needs[] = []
  for (const route of config.routes) {
    const index = needs.length
    const known = previous?.needs[positions[index] as number]
    // A route that was built before, on the same upstreams, cannot fail or need anything new. It waits for a request.
    if (known !== undefined && (retired.size === 0 || !callsAny(route, retired))) {
      resources.hold(known)
      needs.push(known)
      if (index % TAKEN_OVER_PER_STEP === 0) yield
    } else {
      needs.push(buildRoute(router, index, resources))
      yield
    }
  }
  return { handler: router.handler, router, needs, ...parts }
}

const callsAny = ({ calls }: RouteSettings, upstreams: ReadonlySet<string>): boolean =>
  calls.some(({ upstream }) => upstreams.has(upstream))

function buildRoute(router: Router, index: number, resources: ResourceRegistry): Needs {
  const route = router.settings[index] as RouteSettings
  const load = actionOf(route)?.load
  return resources.record(() => {
    if (load !== undefined) resources.keep(`action ${route.action}`, undefined, () => ({ prepare: load }))
    router.buildAction(index)
  })
}

/** Builds a config's templates, and the factory from which its routes get their chains. */
export function* buildChains(
  config: Routed,
  dependencies: Dependencies & Pick<BuildContext, 'composeWith' | 'rateCounter'>,
  resources = new ResourceRegistry(),
): Steps<Pick<Routing, 'templates' | 'resources' | 'redis'> & { chains: ChainFactory }> {
  const templates = new Map<string, UpstreamTemplate>()
  const { redis: store } = config
  const redis =
    store && resources.keep<RedisCounter>('redis', store, (old) => new RedisCounter(store, dependencies, old))
  let rules: SecretRules | undefined
  let guarded: ReadonlySet<string> | undefined
  const context: BuildContext = {
    ...dependencies,
    resources,
    upstreams: templates,
    isTraced: config.tracing !== undefined,
    rateCounter:
      dependencies.rateCounter ?? resources.keep('rate counter', undefined, () => new LocalCounter(dependencies.clock)),
    sharedRateCounter: redis,
    secrets() {
      rules ??= secretRulesOf(config)
      return rules
    },
    isGuardedByRoute(upstream) {
      guarded ??= guardedByRoutes(config.routes)
      return guarded.has(upstream)
    },
  }
  const cachingChains = cachingChainsOf(config.routes)
  for (const settings of upstreamsOf(config)) {
    const built = resources.partsBuilt
    templates.set(settings.name, new UpstreamTemplate(settings, context, { routes: cachingChains.get(settings.name) }))
    if (resources.partsBuilt > built || templates.size % TAKEN_OVER_PER_STEP === 0) yield
  }
  // What a cluster's route may come to use is loaded with the file. A module that cannot be is then the file's
  // mistake, and no team's route can make a reload fail.
  for (const chain of config.gatewayApi?.chains ?? []) localChain(chain, unreachable, context)

  // A resolved config names only upstreams that exist, and gives a chain to each route that has none.
  const chains: ChainFactory = {
    forward(_: RouteSettings, call: UpstreamCall) {
      const template = templates.get(call.upstream) as UpstreamTemplate
      const others = fallbackRules(call.chain.errors, call.upstream).map(
        ({ upstream }) => [upstream, addressing(templates.get(upstream) as UpstreamTemplate)] as const,
      )
      return {
        handler: template.derive(call.chain),
        ...addressing(template),
        ...(others.length > 0 && { fallbacks: new Map(others) }),
      }
    },
    local: (route: RouteSettings, action: Handler) => localChain(route.chain as ChainSettings, action, context),
    mayShareServer: serverComparison(config.upstreams),
  }
  return { chains, templates, resources, redis }
}

const unreachable: Handler = () => Promise.reject(new Error('No request enters this chain'))

/** By the name of their upstream. */
function cachingChainsOf(routes: readonly RouteSettings[]): Map<string, ChainSettings[]> {
  const byUpstream = new Map<string, ChainSettings[]>()
  for (const route of routes) {
    for (const { upstream, chain } of route.calls) {
      if (cacheOf(chain) === undefined) continue
      const chains = byUpstream.get(upstream) ?? []
      byUpstream.set(upstream, chains)
      chains.push(chain)
    }
  }
  return byUpstream
}

/** How an upstream refers to itself in a `Location`. */
function addressing(template: UpstreamTemplate) {
  return { baseUrls: () => template.baseUrls, preservesHost: template.upstream.preservesHost, query: template.query }
}

export function secretRulesOf(config: Routed): SecretRules {
  const interceptors = allChains(config).flatMap((chain) => chain.interceptors.map(unpack))
  return new SecretRules(config.sources?.data, interceptors, config.routes)
}
