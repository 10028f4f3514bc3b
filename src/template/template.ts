import type { ChainSettings, UpstreamSettings } from '../config/settings.js'
import type { Handler } from '../http/messages.js'
import { auth } from '../interceptors/auth.js'
import { breaker } from '../interceptors/breaker/breaker.js'
import { Circuit } from '../interceptors/breaker/circuit.js'
import { RetryBudget } from '../interceptors/retry/budget.js'
import { retry } from '../interceptors/retry/retry.js'
import { type Surroundings, Upstream } from '../upstream/upstream.js'
import { compose, localChain } from './chain.js'
import { LastingState } from './lasting-state.js'
import { totalTimeout } from './total-timeout.js'

/** Everything between a request and one upstream: a pool, timeouts and a chain of interceptors. */
export class Template {
  readonly upstream: Upstream
  readonly circuit: Circuit | undefined
  readonly #settings: UpstreamSettings
  readonly #retryBudget: RetryBudget

  constructor(settings: UpstreamSettings, surroundings: Surroundings, state = new LastingState()) {
    const { clock, log } = surroundings
    const { name, breaker: limits } = settings
    const reach = connectionLevel(settings)
    this.#settings = settings
    this.upstream = state.keep<Upstream>(`upstream ${name}`, reach, (old) => new Upstream(settings, surroundings, old))
    // An empty budget would refuse retries just when a redeployment needs them, so no change of settings resets it.
    this.#retryBudget = state.keep(`retry budget ${name}`, undefined, () => new RetryBudget(clock))
    const tools = { clock, log, upstream: name, meter: this.upstream.meter }
    this.circuit = limits && state.keep(`circuit ${name}`, [reach, limits], () => new Circuit(limits, tools))
  }

  /** A chain with its own settings, on this template's pool, breaker and retry budget. */
  derive(settings: ChainSettings): Handler {
    const { clock, meter } = this.upstream
    const call = compose(
      [
        totalTimeout(settings.timeouts.total, clock),
        auth(this.#settings.auth),
        this.circuit && breaker(this.circuit),
        retry(settings.retry, { budget: this.#retryBudget, clock, onRetry: (reason) => meter.retried(reason) }),
      ],
      this.upstream.sender(settings.timeouts),
    )
    return localChain(settings, call)
  }

  /** Closes each connection as it becomes free; resolves when none is left. */
  close(): Promise<void> {
    return this.upstream.close()
  }
}

/** It names what only the chain reads, so that any other key gets a fresh pool when it changes, and is never ignored. */
function connectionLevel({
  timeouts,
  retry,
  headers,
  query,
  errors,
  auth,
  breaker,
  ...rest
}: UpstreamSettings): object {
  return rest
}
