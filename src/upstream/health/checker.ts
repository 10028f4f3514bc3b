import { Cancellation } from '../../http/cancellation.js'
import { describeCause, GatewayError } from '../../http/gateway-error.js'
import type { Timer } from '../../time/clock.js'
import type { Scope } from '../scope.js'
import type { Target } from '../target.js'
import { type Probe, probe } from './probe.js'

/** Checks one target, at once and then over and over, until it is stopped. */
export class Checker {
  readonly #target: Target
  readonly #settings: Probe
  readonly #scope: Scope
  readonly #onChange: () => void
  #check: Cancellation | undefined
  #timer: Timer | undefined
  #stopped = false

  constructor(target: Target, settings: Probe, scope: Scope, onChange: () => void) {
    this.#target = target
    this.#settings = settings
    this.#scope = scope
    this.#onChange = onChange
    void this.#run()
  }

  stop(): void {
    this.#stopped = true
    this.#timer?.cancel()
    this.#check?.cancel(new GatewayError('shutting_down'))
  }

  async #run(): Promise<void> {
    const { timeout, interval } = this.#settings
    const { clock } = this.#scope
    const check = new Cancellation()
    const giveUp = (): void =>
      check.cancel(new GatewayError('read_timeout', { cause: `no answer within ${timeout} ms (health.timeout)` }))
    this.#check = check
    this.#timer = clock.after(timeout, giveUp, true)
    const failure = await probe(this.#target, this.#settings, check).then(
      (status) => (status < 400 ? undefined : `the health check was answered with status ${status}`),
      describeCause,
    )
    if (this.#stopped) return
    this.#timer.cancel()
    this.#timer = clock.after(interval, () => void this.#run(), true)
    this.#record(failure)
  }

  #record(cause: string | undefined): void {
    const { condition, label: target } = this.#target
    const passed = cause === undefined
    if (!passed) condition.lastFailure = { cause, at: this.#scope.clock.now() }
    condition.contraryChecks = passed === condition.healthy ? 0 : condition.contraryChecks + 1
    if (condition.contraryChecks < (passed ? this.#settings.healthyAfter : this.#settings.unhealthyAfter)) return
    condition.healthy = passed
    condition.contraryChecks = 0
    if (passed) this.#scope.info({ target }, 'target healthy')
    else this.#scope.warn({ target, cause }, 'target unhealthy')
    this.#onChange()
  }
}
