import { whileServing } from '../config/heap.js'
import { UnusableSetting } from '../config/unusable-setting.js'
import { BufferBudget, DEFAULT_BUFFERS } from '../http/buffers/budget.js'
import type { Handler } from '../http/messages.js'
import type { RateCounter } from '../interceptors/rate-limit/counter.js'
import { redirectingToHttps } from '../routing/https-redirect.js'
import type { Config } from '../schema/root.js'
import type { FindChallenge } from '../server/tls/issued-certificates.js'
import { defineMetric, reading } from '../telemetry/feature-metrics.js'
import type { Metrics } from '../telemetry/metrics.js'
import type { BuildContext } from '../template/build-context.js'
import { ResourceRegistry } from '../template/resource-registry.js'
import type { UpstreamTemplate } from '../template/template.js'
import { atOnce, inTurns } from '../time/steps.js'
import type { Dependencies, Upstream } from '../upstream/upstream.js'
import { buildRouting, type Routing } from './build-routing.js'
import { MeteredTemplate } from './metered-template.js'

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
    const steps = buildRouting(config, this.#dependencies, resources, this.#current)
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
    const upstreams = Array.from(next.templates.values(), (template) => new MeteredTemplate(template, this.#draining))
    const { redis } = next
    const { bytes: limit } = server.limits.buffers
    const readings = () => ({
      ...redis?.readings(),
      ...reading(bufferedBytes, this.#buffers.bytes),
      ...(Number.isFinite(limit) && reading(maxBufferedBytes, limit)),
    })
    this.#metrics.track({ routes: routes.map((route) => route.name), upstreams, readings })
    this.#goingLive = this.#goLive(droppedUpstreams(previous, next))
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

/** Apart from `#commit`, where a closure over `previous` would keep it in memory for as long as the metrics' closure. */
function droppedUpstreams(previous: Routing, next: Routing): Upstream[] {
  return [...next.resources.retiredParts()]
    .flatMap((name) => previous.templates.get(name)?.upstream ?? [])
    .filter((upstream) => next.templates.get(upstream.name)?.upstream !== upstream)
}
