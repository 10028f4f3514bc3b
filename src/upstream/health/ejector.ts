import type { EjectionSettings } from '../../config/settings.js'
import { Alarm } from '../../time/alarm.js'
import type { Scope } from '../scope.js'
import type { Target } from '../target.js'

/** Rests a target whose requests keep failing. */
export class Ejector {
  readonly #settings: EjectionSettings
  readonly #scope: Scope
  readonly #targets: () => readonly Target[]
  readonly #onChange: () => void
  readonly #alarm: Alarm

  constructor(settings: EjectionSettings, scope: Scope, targets: () => readonly Target[], onChange: () => void) {
    this.#settings = settings
    this.#scope = scope
    this.#targets = targets
    this.#onChange = onChange
    this.#alarm = new Alarm(scope.clock, () => this.review())
  }

  /** Ejects a target that has just failed, if that was once too often and another can take its requests. */
  judge(target: Target): void {
    const { condition, label } = target
    const { failures, lastFailure } = condition
    const { duration } = this.#settings
    if (failures < this.#settings.failures || target.state !== 'healthy') return
    const targets = this.#targets()
    if (!targets.includes(target) || !targets.some((other) => other !== target && other.state === 'healthy')) return
    condition.ejectedUntil = this.#scope.clock.now() + duration
    this.#alarm.ringBy(condition.ejectedUntil)
    this.#scope.warn({ target: label, failures, cause: lastFailure?.cause, durationMs: duration }, 'target ejected')
    this.#onChange()
  }

  readmit(target: Target): void {
    target.condition.ejectedUntil = undefined
    target.condition.failures = 0
    this.#scope.info({ target: target.label }, 'target readmitted')
    this.#onChange()
  }

  /** Ends the ejections whose time is up, and all of them when no other target is left. */
  review(): void {
    const targets = this.#targets()
    const needed = !targets.some(({ state }) => state === 'healthy')
    for (const target of targets) {
      const until = target.condition.ejectedUntil
      if (until === undefined) continue
      if (until <= this.#scope.clock.now() || (needed && target.condition.healthy)) this.readmit(target)
      else this.#alarm.ringBy(until)
    }
  }

  stop(): void {
    this.#alarm.dispose()
  }
}
