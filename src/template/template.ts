import type { ChainSettings, UpstreamSettings } from '../config/settings.js'
import type { Handler } from '../http/messages.js'
import { auth } from '../interceptors/auth.js'
import { RetryBudget } from '../interceptors/retry/budget.js'
import { retry } from '../interceptors/retry/retry.js'
import { type Surroundings, Upstream } from '../upstream/upstream.js'
import { compose, localChain } from './chain.js'
import { totalTimeout } from './total-timeout.js'

/** Everything between a request and one upstream: a pool, timeouts and a chain of interceptors. */
export class Template {
  readonly upstream: Upstream
  readonly #settings: UpstreamSettings
  readonly #retryBudget: RetryBudget

  constructor(settings: UpstreamSettings, surroundings: Surroundings) {
    this.upstream = new Upstream(settings, surroundings)
    this.#settings = settings
    this.#retryBudget = new RetryBudget(surroundings.clock)
  }

  /** A chain with its own settings, on this template's pool and retry budget. */
  derive(settings: ChainSettings): Handler {
    const { clock, meter } = this.upstream
    const call = compose(
      [
        totalTimeout(settings.timeouts.total, clock),
        auth(this.#settings.auth),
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
