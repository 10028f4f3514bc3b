import type { Handler } from '../http/messages.js'
import { auth, hiddenAuth } from '../interceptors/auth/auth.js'
import { breaker } from '../interceptors/breaker/breaker.js'
import { Circuit } from '../interceptors/breaker/circuit.js'
import type { CacheStore } from '../interceptors/cache/store.js'
import type { UpstreamHandle } from '../interceptors/context.js'
import { type FieldOperations, NO_EDITS } from '../interceptors/edits/settings.js'
import { countSent } from '../interceptors/errors/fallback.js'
import { RetryBudget } from '../interceptors/retry/budget.js'
import { retriesMetric, retry } from '../interceptors/retry/retry.js'
import type { UpstreamMeter } from '../telemetry/upstream-meter.js'
import type { Upstream } from '../upstream/upstream.js'
import { attemptTools } from './attempt-tools.js'
import type { BuildContext, Link } from './build-context.js'
import { cacheSizeOf, cacheStoreFor, caching } from './caching.js'
import { attemptLinks, type ChainPlan, compose, isPerAttempt, localChain } from './chain.js'
import { fallbackLink } from './fallback.js'
import { interceptorContext } from './interceptor-context.js'
import { type KeptUpstream, keepUpstream } from './keep-upstream.js'
import type { Needs } from './resource-registry.js'
import type { UpstreamConfig } from './settings.js'
import { totalTimeout } from './total-timeout.js'
import { tracedAttempts } from './traced.js'

interface TemplateOptions {
  /** Replaces those in the settings. The library's may be functions. */
  interceptors?: ChainPlan['interceptors']
  /** The routes' chains, which may have a cache even if the upstream has none. */
  routes?: readonly ChainPlan[]
  /** A store that it shares with other upstreams, in place of one of its own. */
  cacheStore?: CacheStore | undefined
}

/** What the next config's template takes over whole, if its settings are the same object. */
interface UpstreamState {
  kept: KeptUpstream
  retryBudget: RetryBudget
  circuit: Circuit | undefined
  cacheStore: CacheStore | undefined
  plan: ChainPlan
  directPlan: ChainPlan
  /** The chains that depend on nothing but their settings and this state. */
  plainChains: WeakMap<ChainPlan, Handler>
  /** The resources of its own two chains, once they have been built. */
  needs: Needs | undefined
}

/** Everything between a request and one upstream: a pool, timeouts and a chain of interceptors. */
export class UpstreamTemplate implements UpstreamHandle {
  /** The settings by which it answers in place of another upstream. The library adds its way to follow redirects. */
  fallbackPlan: ChainPlan
  readonly #settings: UpstreamConfig
  readonly #context: BuildContext
  readonly #state: UpstreamState
  #execute: Handler | undefined
  #direct: Handler | undefined
  /** The chains that belong to this config alone. */
  #derived: WeakMap<ChainPlan, { chain: Handler; needs: Needs }> | undefined

  constructor(
    settings: UpstreamConfig,
    context: BuildContext,
    { interceptors = settings.interceptors, routes = [], cacheStore }: TemplateOptions = {},
  ) {
    const { resources, isTraced } = context
    this.#settings = settings
    this.#context = context
    const cache = cacheStore ?? cacheSizeOf(settings, routes)
    const state = resources.part(settings.name, [settings, isTraced, interceptors, cache], () =>
      keepState(settings, interceptors, cache, context),
    )
    this.#state = state
    this.fallbackPlan = state.plan
    // Chains that an earlier config has built cannot fail or need anything new, so they wait until they are called.
    if (state.needs === undefined) state.needs = resources.record(() => [this.execute, this.direct])
    else resources.hold(state.needs)
  }

  get name(): string {
    return this.#settings.name
  }

  get query(): FieldOperations {
    return this.#settings.query
  }

  get requestHeaders(): FieldOperations {
    return this.#settings.headers.request
  }

  get responseHeaders(): FieldOperations {
    return this.#settings.headers.response
  }

  get isGuardedByRoute(): boolean {
    return this.#context.isGuardedByRoute?.(this.name) ?? false
  }

  get upstream(): Upstream {
    return this.#state.kept.upstream
  }

  get meter(): UpstreamMeter {
    return this.upstream.meter
  }

  get circuit(): Circuit | undefined {
    return this.#state.circuit
  }

  get cacheStore(): CacheStore | undefined {
    return this.#state.cacheStore
  }

  get execute(): Handler {
    this.#execute ??= this.derive(this.#state.plan)
    return this.#execute
  }

  get direct(): Handler {
    this.#direct ??= this.derive(this.#state.directPlan)
    return this.#direct
  }

  get baseUrls(): readonly string[] {
    return this.#state.kept.baseUrls()
  }

  /**
   * A chain with its own settings, on this template's pool, breaker, retry budget and cache store. Routes that override
   * nothing have the same settings, and so share a chain.
   */
  derive(settings: ChainPlan): Handler {
    // Each of these may keep resources or call other upstreams, which ties its chain to one config.
    const isPlain =
      settings.interceptors.length === 0 && this.#settings.auth === undefined && !settings.errors.some(fallsBack)
    if (isPlain) {
      const { plainChains } = this.#state
      if (!plainChains.has(settings)) plainChains.set(settings, this.#compose(settings))
      return plainChains.get(settings) as Handler
    }
    const { resources } = this.#context
    this.#derived ??= new WeakMap()
    const known = this.#derived.get(settings)
    if (known !== undefined) {
      // The route that asks now may outlast the one that asked first.
      resources.hold(known.needs)
      return known.chain
    }
    let chain!: Handler
    const needs = resources.record(() => {
      chain = this.#compose(settings)
    })
    this.#derived.set(settings, { chain, needs })
    return chain
  }

  /** Closes each connection as it becomes free; resolves when none is left. */
  close(): Promise<void> {
    return this.upstream.close()
  }

  #compose(settings: ChainPlan): Handler {
    const { clock, meter, targets } = this.upstream
    const credentials = this.#settings.auth
    const authTools = interceptorContext(this.#context, `upstreams.${this.name}.auth`, credentials, this.name)
    const retrying = retry(settings.retry, {
      budget: this.#state.retryBudget,
      clock,
      mayRefuse: this.#settings.protocol !== 'http1',
      hasSeveralTargets: () => targets.all.length > 1,
      onRetry: (reason) => meter.count(retriesMetric, reason),
    })
    const fallback = fallbackLink(this, settings, this.#context)
    const call = compose(
      [
        {
          name: 'balance.sticky',
          run: targets.stickyCookie?.interceptor((label) => targets.find(label)),
          dryRun: 'run',
          assumption: `cookie ${targets.stickyCookie?.name}`,
        },
        ...caching(this.cacheStore, settings, this.#state.kept),
        { name: 'timeouts.total', run: totalTimeout(settings.timeouts.total, clock), dryRun: 'skip' },
        { name: 'auth', run: auth(credentials, authTools, settings.retry.bufferSize), dryRun: hiddenAuth },
        {
          name: 'breaker',
          run: this.circuit && breaker(this.circuit),
          dryRun: 'skip',
          assumption: 'taken to be closed',
        },
        { name: 'retry', run: retrying, dryRun: 'skip' },
        { name: undefined, run: fallback && countSent, dryRun: 'run' },
        ...this.#attemptLinks(settings),
      ],
      tracedAttempts(this.upstream.sender(settings.timeouts), this.upstream, this.#context),
      this.#context,
    )
    return localChain(settings, call, this.#context, this.name, fallback)
  }

  /** Apart from `#compose`, whose closures would otherwise hold this template, and with it a whole config. */
  #attemptLinks(settings: ChainPlan): Link[] {
    return attemptLinks(settings, this.#context, this.name, () =>
      attemptTools(this.upstream, this.#settings, settings, this.#context),
    )
  }
}

const fallsBack = (rule: ChainPlan['errors'][number]): boolean => rule.upstream !== undefined

/** `cache` is a store to share, or the size of one of its own. */
function keepState(
  settings: UpstreamConfig,
  interceptors: ChainPlan['interceptors'],
  cache: CacheStore | number,
  context: BuildContext,
): UpstreamState {
  const { clock, log, resources } = context
  const { name, breaker: limits } = settings
  const kept = keepUpstream(settings, context)
  const tools = { clock, log, upstream: name, meter: kept.upstream.meter }
  const hasBreaker = limits !== undefined && limits !== 'off'
  return {
    kept,
    // An empty budget would refuse retries just when a redeployment needs them, so no change of settings resets it.
    retryBudget: resources.keep(`retry budget ${name}`, undefined, () => new RetryBudget(clock)),
    circuit: hasBreaker
      ? resources.keep(`circuit ${name}`, [kept.identity, limits], () => new Circuit(limits, tools))
      : undefined,
    cacheStore: typeof cache === 'number' ? cacheStoreFor(settings, kept.serviceId, cache, resources) : cache,
    plan: { ...settings, interceptors },
    directPlan: {
      ...settings,
      // A mirrored copy that fell back would be acted on twice, and an auth service's failure is a guard's.
      errors: settings.errors.filter((rule) => !fallsBack(rule)),
      interceptors: interceptors.filter(isPerAttempt),
      cache: 'off',
      headers: { ...settings.headers, response: NO_EDITS },
    },
    plainChains: new WeakMap(),
    needs: undefined,
  }
}
