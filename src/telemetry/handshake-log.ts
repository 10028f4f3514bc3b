import type { Clock } from '../time/clock.js'
import type { FailedHandshake } from './exchange.js'
import type { Log } from './log.js'

const QUIET_MS = 10_000
/** The longest name in DNS. */
const MAX_NAME_LENGTH = 253

/** Anyone can fail handshakes all day, so each reason on each listener is told once in a while. `debug` has them all. */
export function handshakeLog(log: Log, clock: Clock): (failure: FailedHandshake) => void {
  const lastTold = new Map<string, { at: number; skipped: number }>()
  return (failure) => {
    const fields = { ...failure, serverName: failure.serverName?.slice(0, MAX_NAME_LENGTH) }
    const key = `${failure.listener} ${failure.reason}`
    const last = lastTold.get(key)
    if (last !== undefined && clock.now() - last.at < QUIET_MS) {
      last.skipped++
      log.debug(fields, 'handshake failed')
    } else {
      lastTold.set(key, { at: clock.now(), skipped: 0 })
      log.info({ ...fields, skipped: last?.skipped ?? 0 }, 'handshake failed')
    }
  }
}
