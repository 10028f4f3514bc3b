import type { RetrySettings } from '../../config/settings.js'
import type { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import { discard, type Handler, type HttpRequest, type HttpResponse } from '../../http/messages.js'
import type { Clock, Timer } from '../../time/clock.js'
import type { Outcome, RetryPolicy } from './policy.js'
import type { Replay } from './replay.js'
import { Runner } from './runner.js'

export interface HedgeTools {
  settings: RetrySettings
  clock: Clock
  policy: RetryPolicy
  replay: Replay | undefined
  onHedge(): void
}

/** Makes a slow attempt race against further ones. To its caller the race is one attempt. */
export function hedged(next: Handler, tools: HedgeTools): Handler {
  return (request) => new Promise((resolve, reject) => new Race(request, next, tools, resolve, reject).start())
}

class Race {
  readonly #request: HttpRequest
  readonly #next: Handler
  readonly #tools: HedgeTools
  readonly #resolve: (response: HttpResponse) => void
  readonly #reject: (error: GatewayError) => void
  readonly #running = new Set<Runner>()
  /** A bad response, which is still a better answer than none. */
  #fallback: { runner: Runner; response: HttpResponse } | undefined
  #timer: Timer | undefined

  constructor(
    request: HttpRequest,
    next: Handler,
    tools: HedgeTools,
    resolve: (response: HttpResponse) => void,
    reject: (error: GatewayError) => void,
  ) {
    this.#request = request
    this.#next = next
    this.#tools = tools
    this.#resolve = resolve
    this.#reject = reject
  }

  start(): void {
    this.#run(this.#request.body)
  }

  #run(body: Body | undefined): void {
    const runner = new Runner(this.#request, body)
    this.#running.add(runner)
    this.#next(runner.request).then(
      (response) => this.#ended(runner, response),
      (thrown: unknown) => this.#ended(runner, GatewayError.from(thrown)),
    )
    this.#hedgeLater()
  }

  #hedgeLater(): void {
    this.#timer = this.#tools.clock.after(this.#tools.settings.hedgeAfter, () => this.#hedge())
  }

  #hedge(): void {
    const { policy, replay, onHedge } = this.#tools
    const isQueued = [...this.#running].some((runner) => !runner.hasTarget)
    if (replay?.possible === false) return
    // An attempt that waits for the pool or for the client's upload would gain nothing from a rival.
    if (isQueued || replay?.complete === false) this.#hedgeLater()
    else if (policy.allowHedge()) {
      onHedge()
      this.#run(replay?.duplicate())
    }
  }

  #ended(runner: Runner, outcome: Outcome): void {
    if (!this.#running.delete(runner)) {
      if (!(outcome instanceof GatewayError)) discard(outcome)
      return
    }
    if (!(outcome instanceof GatewayError)) this.#answered(runner, outcome)
    else if (this.#running.size > 0) return
    else if (this.#fallback === undefined) this.#finish(runner, outcome)
    else this.#finish(this.#fallback.runner, this.#fallback.response)
  }

  #answered(runner: Runner, response: HttpResponse): void {
    if (this.#fallback !== undefined) discard(this.#fallback.response)
    const isGood = response.status < 500 && !this.#tools.settings.statuses.includes(response.status)
    if (isGood || this.#running.size === 0) {
      this.#finish(runner, response)
      return
    }
    this.#fallback = { runner, response }
    // An upstream that reports trouble is not asked yet again without a backoff.
    this.#timer?.cancel()
  }

  #finish(winner: Runner, outcome: Outcome): void {
    this.#timer?.cancel()
    for (const loser of this.#running) loser.lose()
    this.#running.clear()
    winner.win()
    if (outcome instanceof GatewayError) this.#reject(outcome)
    else this.#resolve(outcome)
  }
}
