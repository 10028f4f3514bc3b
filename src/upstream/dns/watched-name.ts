import type { DnsSettings } from '../../config/settings.js'
import { describeCause } from '../../http/gateway-error.js'
import { Alarm } from '../../time/alarm.js'
import type { Scope } from '../scope.js'
import { type Lookup, lookupOf } from './lookup.js'

/** The pause after a failed lookup. It doubles three times, but never exceeds `dns.refresh`. */
const FIRST_RETRY_MS = 1000
/** The least pause before a lookup that requests wait for. */
const DEMAND_PAUSE_MS = 100
/** The least pause before a lookup that a failing target suggests. */
const DOUBT_PAUSE_MS = 1000

/** A name's addresses, kept fresh by one lookup at a time. */
export class WatchedName {
  /** The last answer, sorted; empty until there is one. */
  addresses: readonly string[] = []
  /** Why the last lookup failed, if it did. */
  failure: unknown
  readonly #name: string
  readonly #refresh: number
  readonly #scope: Scope
  readonly #lookup: Lookup
  readonly #alarm: Alarm
  readonly #onOutcome: () => void
  #running = false
  #demanded = false
  #stopped = false
  #endedAt = -Infinity
  #failures = 0

  constructor(name: string, { refresh, servers }: DnsSettings, scope: Scope, onOutcome: () => void) {
    this.#name = name
    this.#refresh = refresh
    this.#scope = scope
    this.#lookup = lookupOf(name, servers, scope.clock)
    this.#alarm = new Alarm(scope.clock, () => this.start())
    this.#onOutcome = onOutcome
  }

  /** Whether it has no answer, and a lookup that may bring one is running or about to. */
  get awaited(): boolean {
    return this.addresses.length === 0 && (this.#running || this.#demanded)
  }

  start(): void {
    if (this.#running) return
    this.#running = true
    this.#alarm.dispose()
    this.#lookup.run(this.addresses, this.#partlyAnswered).then(this.#answered, this.#failed)
  }

  /** A request needs the first answer. This works even after `stop`. */
  demand(): void {
    if (this.addresses.length > 0) return
    this.#demanded = true
    const due = this.#endedAt + DEMAND_PAUSE_MS
    if (due <= this.#scope.clock.now()) this.start()
    else if (!this.#running) this.#alarm.ringBy(due)
  }

  /** One of the addresses takes no connection, so the answer may be out of date. */
  doubt(): void {
    if (this.#stopped || this.#running || this.#refresh === Infinity) return
    this.#alarm.ringBy(this.#endedAt + DOUBT_PAUSE_MS)
  }

  stop(): void {
    this.#stopped = true
    if (this.#demanded) return
    this.#alarm.dispose()
    this.#lookup.cancel()
  }

  readonly #partlyAnswered = (addresses: string[]): void => {
    if (this.addresses.length > 0) return
    this.addresses = addresses.toSorted()
    this.#onOutcome()
  }

  readonly #answered = (answer: string[]): void => {
    const addresses = [...new Set(answer)].sort()
    if (this.#failures > 0) this.#scope.info({ host: this.#name, addresses }, 'DNS answers again')
    else if (this.addresses.length > 0 && addresses.join() !== this.addresses.join()) {
      this.#scope.info({ host: this.#name, addresses }, 'DNS answer changed')
    }
    this.addresses = addresses
    this.failure = undefined
    this.#failures = 0
    this.#ended(this.#refresh)
  }

  readonly #failed = (error: unknown): void => {
    // A request came just after `stop` had cut the lookup short.
    if (this.#demanded && (error as NodeJS.ErrnoException).code === 'ECANCELLED') {
      this.#running = false
      this.start()
      return
    }
    if (this.#failures === 0 && !this.#stopped) {
      const fields = { host: this.#name, cause: describeCause(error), addresses: this.addresses }
      this.#scope.warn(fields, 'DNS lookup failed')
    }
    this.failure = error
    this.#ended(Math.min(this.#refresh, FIRST_RETRY_MS * 2 ** Math.min(this.#failures++, 3)))
  }

  #ended(pause: number): void {
    this.#running = this.#demanded = false
    this.#endedAt = this.#scope.clock.now()
    if (!this.#stopped) this.#alarm.ringIn(pause)
    this.#onOutcome()
  }
}
