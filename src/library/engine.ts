import { LRUCache } from 'lru-cache'
import { ConfigError } from '../config/config-error.js'
import { describeCause, GatewayError } from '../http/gateway-error.js'
import type { Handler } from '../http/messages.js'
import { silentLog } from '../telemetry/log.js'
import { LastingState } from '../template/lasting-state.js'
import { Template } from '../template/template.js'
import type { Clock } from '../time/clock.js'
import { badCall } from './errors.js'
import { type ResolvedSettings, resolveTimeouts } from './settings.js'

const MAX_HEADER_SIZE = 64 * 1024

/** The `Template` that the gateway would build for these settings, with no gateway around it. */
export class Engine {
  readonly #settings: ResolvedSettings
  readonly #state = new LastingState()
  readonly #template: Template
  /** By the `timeouts` of the calls that use them. */
  readonly #chains = new LRUCache<string, Handler>({ max: 64 })
  #started: Promise<void> | undefined

  constructor(settings: ResolvedSettings, clock: Clock) {
    const neighbours = new Map<string, Template>()
    const site = { clock, log: silentLog, maxHeaderSize: MAX_HEADER_SIZE, state: this.#state, neighbours }
    this.#settings = settings
    this.#template = new Template(settings.upstream, site, { interceptors: settings.interceptors })
    neighbours.set(this.#template.name, this.#template)
  }

  get baseUrls(): readonly string[] {
    return this.#template.baseUrls
  }

  /** Loads modules, and begins lookups and health checks: at the first call, and not before. */
  start(): Promise<void> {
    this.#started ??= this.#state.prepare().then(
      () => this.#state.goLive(),
      (cause: unknown) => {
        throw new GatewayError('internal_error', { detail: describeCause(cause), cause })
      },
    )
    return this.#started
  }

  /** A call with its own timeouts has its own chain on the same pool, as a route does. */
  chainFor(timeouts: object | undefined): Handler {
    if (timeouts === undefined || timeouts === null) return this.#template.execute
    const key = JSON.stringify(timeouts)
    const chain = this.#chains.get(key) ?? this.#derive(timeouts)
    this.#chains.set(key, chain)
    return chain
  }

  async close(): Promise<void> {
    // A failed start has been reported to the calls.
    await this.#started?.catch(() => {})
    await this.#state.close()
  }

  #derive(written: object): Handler {
    const { upstream, interceptors } = this.#settings
    try {
      return this.#template.derive({ ...upstream, interceptors, timeouts: resolveTimeouts(written, upstream.timeouts) })
    } catch (error) {
      throw error instanceof ConfigError ? badCall(error.lines.join('; '), error) : error
    }
  }
}
