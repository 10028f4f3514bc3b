import type { Log } from '../telemetry/log.js'
import type { Clock } from '../time/clock.js'

/** What the parts of one upstream share: the clock, and a log whose lines name the upstream. */
export interface Scope {
  readonly clock: Clock
  info(fields: object, message: string): void
  warn(fields: object, message: string): void
}

export function scopeOf(upstream: string, clock: Clock, log: Log): Scope {
  return {
    clock,
    info: (fields, message) => log.info({ upstream, ...fields }, message),
    warn: (fields, message) => log.warn({ upstream, ...fields }, message),
  }
}
