import { whileServing } from '../config/heap.js'
import { UnusableSetting } from '../config/unusable-setting.js'
import { BufferBudget, DEFAULT_BUFFERS } from '../http/buffers/budget.js'
import type { Handler } from '../http/messages.js'
import { cacheReadings } from '../interceptors/cache/metrics.js'
import { fallbackRules } from '../interceptors/errors/settings.js'
import { unpack } from '../interceptors/list.js'
import type { RateCounter } from '../interceptors/rate-limit/counter.js'
import { RedisCounter } from '../interceptors/rate-limit/redis-counter.js'
import { SecretRules } from '../interceptors/secret-rules.js'
import { actionOf } from '../routing/actions/list.js'
import { redirectingToHttps } from '../routing/https-redirect.js'
import { type ChainFactory, createRouter } from '../routing/router.js'
import { allChains, type RouteSettings, type UpstreamCall } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import type { FindChallenge } from '../server/tls/issued-certificates.js'
import { defineMetric, reading } from '../telemetry/feature-metrics.js'
import type { Metrics } from '../telemetry/metrics.js'
import type { MeteredUpstream } from '../telemetry/upstream-meter.js'
import type { BuildContext } from '../template/build-context.js'
import { cacheOf } from '../template/caching.js'
import { localChain } from '../template/chain.js'
import { ResourceRegistry } from '../template/resource-registry.js'
import type { ChainSettings } from '../template/settings.js'
import { UpstreamTemplate } from '../template/template.js'
import { atOnce, inTurns, type Steps } from '../time/steps.js'
import type { Dependencies, Upstream } from '../upstream/upstream.js'
import { serverComparison } from '../upstream/url-entry.js'

const bufferedBytes = defineMetric({
  name: 'sluice_buffered_bytes',
  help: 'Memory that counts against server.limits.buffers.',
  type: 'gauge',
})
const maxBufferedBytes = defineMetric({
  name: 'sluice_buffered_max_bytes',
  help: 'server.limits.buffers.',
  type: 'gauge',
})

/** A config's route table and the templates behind it. It is immutable. */
interface Routing {
  handler: Handler
  templates: ReadonlyMap<string, UpstreamTemplate>
  resources: ResourceRegistry
  redis: RedisCounter | undefined
}

/** A change that can no longer fail. One of the two is called, before the next is prepared. */
export interface PreparedChange {
  /** Takes effect at once. A large config then starts its upstreams and closes the old ones over several turns. */
  commit(): Promise<void>
  abandon(): void
}

/** The current config's routing, and the draining of earlier ones. */
export class LiveRouting {
  readonly #dependencies: Dependencies & Pick<BuildContext, 'rateCounter' | 'tracing'>
  readonly #findChallenge: FindChallenge
  readonly #metrics: Metrics
  readonly #drains = new Set<Promise<unknown>>()
  /** By name. */
  readonly #draining = new Map<string, Set<Upstream>>()
  /** One for all configs, since requests of earlier ones still hold memory. */
  readonly #buffers: BufferBudget
  /** Unset until the first commit. */
  #goingLive: Promise<void> | undefined
  #current: Routing
  #closed = false

  /** It has no route until the first change. */
  constructor(
    { findChallenge, ...dependencies }: Dependencies & Pick<BuildContext, 'tracing'> & { findChallenge: FindChallenge },
    metrics: Metrics,
    rateCounter?: RateCounter,
  ) {
    this.#findChallenge = findChallenge
    this.#dependencies = { ...dependencies, rateCounter }
    this.#metrics = metrics
    this.#buffers = new BufferBudget(DEFAULT_BUFFERS, dependencies.clock)
    this.#current = atOnce(buildRouting({ upstreams: {}, routes: [] }, dependencies))
  }

  /** A request stays with the routing that it began on. */
  readonly handler: Handler = (request) => {
    request.context.buffers = this.#buffers
    return this.#current.handler(request)
  }

  /** By the name of their upstream. */
  get templates(): ReadonlyMap<string, UpstreamTemplate> {
    return this.#current.templates
  }

  /** Does all that can fail, and changes nothing yet. `signal` gives up modules that are still loading. */
  async prepare(config: Config, signal?: AbortSignal): Promise<PreparedChange> {
    await this.#goingLive
    const acme = config.acme && (await import('../acme/http-challenge.js'))
    const resources = new ResourceRegistry(this.#current.resources)
    const steps = buildRouting(config, this.#dependencies, resources)
    // The first config has the heap to itself, and may fill it further than a reload may.
    const building = this.#goingLive === undefined ? inTurns(steps) : whileServing(steps, signal)
    const next = await building.catch((error: unknown) => {
      resources.abandon()
      throw error
    })
    await next.resources.prepare(signal).catch((error: unknown) => {
      throw UnusableSetting.located(error, config.sources)
    })
    // Also when no listener redirects: one that this config removes may still be draining.
    next.handler = redirectingToHttps(next.handler)
    if (acme !== undefined) next.handler = acme.answerChallenges(next.handler, this.#findChallenge)
    return { commit: () => this.#commit(config, next), abandon: () => next.resources.abandon() }
  }

  /** Resolves when the pools have closed, those of earlier configs too. */
  async close(): Promise<void> {
    this.#closed = true
    await this.#goingLive
    await Promise.all([this.#current.resources.close(), ...this.#drains])
  }

  async #commit({ routes, server }: Config, next: Routing): Promise<void> {
    if (this.#closed) {
      next.resources.abandon()
      return
    }
    const previous = this.#current
    this.#current = next
    this.#buffers.setLimit(server.limits.buffers)
    const upstreams = [...next.templates.values()].map((template) => metered(template, this.#draining))
    const { redis } = next
    const { bytes: limit } = server.limits.buffers
    const readings = () => ({
      ...redis?.readings(),
      ...reading(bufferedBytes, this.#buffers.bytes),
      ...(Number.isFinite(limit) && reading(maxBufferedBytes, limit)),
    })
    this.#metrics.track({ routes: routes.map((route) => route.name), upstreams, readings })
    const dropped = [...previous.templates.values()]
      .map(({ upstream }) => upstream)
      .filter((upstream) => next.templates.get(upstream.name)?.upstream !== upstream)
    this.#goingLive = this.#goLive(dropped)
    await this.#goingLive
  }

  async #goLive(dropped: Upstream[]): Promise<void> {
    const draining = this.#draining
    for (const old of dropped) draining.set(old.name, (draining.get(old.name) ?? new Set()).add(old))
    const live = inTurns(this.#current.resources.goLive())
    const drain = live
      .then(({ drained }) => drained)
      .catch((err: unknown) => this.#dependencies.log.error({ err }, 'could not close what a reload replaced'))
      .finally(() => {
        this.#drains.delete(drain)
        for (const old of dropped) {
          const namesakes = draining.get(old.name)
          if (namesakes?.delete(old) && namesakes.size === 0) draining.delete(old.name)
        }
      })
    this.#drains.add(drain)
    await Promise.allSettled([live])
  }
}

type Routed = Pick<Config, 'upstreams' | 'routes' | 'redis' | 'tracing'> & Partial<Pick<Config, 'sources'>>

/** Touches neither the network nor a timer. */
export function* buildRouting(
  config: Routed,
  dependencies: Dependencies,
  resources?: ResourceRegistry,
): Steps<Routing> {
  const { chains, ...parts } = yield* buildChains(config, dependencies, resources)
  return { handler: yield* createRouter(config.routes, chains), ...parts }
}

/** Builds a config's templates, and the factory from which its routes get their chains. */
export function* buildChains(
  config: Routed,
  dependencies: Dependencies & Pick<BuildContext, 'composeWith'>,
  resources = new ResourceRegistry(),
): Steps<Omit<Routing, 'handler'> & { chains: ChainFactory }> {
  const templates = new Map<string, UpstreamTemplate>()
  const { redis: store } = config
  const redis =
    store && resources.keep<RedisCounter>('redis', store, (old) => new RedisCounter(store, dependencies, old))
  const isTraced = config.tracing !== undefined
  let rules: SecretRules | undefined
  function secrets(): SecretRules {
    rules ??= secretRulesOf(config)
    return rules
  }
  const context = { ...dependencies, secrets, resources, upstreams: templates, isTraced, sharedRateCounter: redis }
  const cachingChains = new Map<string, ChainSettings[]>()
  for (const route of config.routes) {
    for (const { upstream, chain } of route.calls) {
      if (cacheOf(chain) === undefined) continue
      const chains = cachingChains.get(upstream) ?? []
      cachingChains.set(upstream, chains)
      chains.push(chain)
    }
    const load = actionOf(route)?.load
    if (load !== undefined) resources.keep(`action ${route.action}`, undefined, () => ({ prepare: load }))
    yield
  }
  for (const settings of Object.values(config.upstreams)) {
    templates.set(settings.name, new UpstreamTemplate(settings, context, { routes: cachingChains.get(settings.name) }))
    yield
  }

  // A resolved config names only upstreams that exist, and gives a chain to each route that has none.
  const chains: ChainFactory = {
    forward(route: RouteSettings, call: UpstreamCall) {
      const template = templates.get(call.upstream) as UpstreamTemplate
      // A route with a chain of its own has its interceptors there, and not in the chains of its calls.
      if (route.chain !== undefined) template.noteRouteInterceptors(route.chain)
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

/** How an upstream refers to itself in a `Location`. */
function addressing(template: UpstreamTemplate) {
  return { baseUrls: () => template.baseUrls, preservesHost: template.upstream.preservesHost, query: template.query }
}

export function secretRulesOf(config: Routed): SecretRules {
  const interceptors = allChains(config).flatMap((chain) => chain.interceptors.map(unpack))
  return new SecretRules(config.sources?.data, interceptors, config.routes)
}

/** A pool that drains still has connections, and an event stream may keep one for days: the gauges include them. */
function metered(
  { upstream, cacheStore }: UpstreamTemplate,
  draining: ReadonlyMap<string, Set<Upstream>>,
): MeteredUpstream {
  return {
    name: upstream.name,
    meter: upstream.meter,
    targetHealth: () => upstream.targetHealth(),
    readings: () => cacheStore && cacheReadings(cacheStore.counts()),
    poolGauges() {
      const sum = { ...upstream.poolGauges() }
      for (const old of draining.get(upstream.name) ?? []) {
        // A scrape that began before a reload still reads the upstreams that it has replaced.
        if (old === upstream) continue
        const gauges = old.poolGauges()
        for (const key of ['idle', 'leased', 'connecting', 'streaming', 'pending'] as const) sum[key] += gauges[key]
      }
      return sum
    },
  }
}
