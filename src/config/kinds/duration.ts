import type { Kind } from '../setting.js'
import { scalar } from './scalar.js'

const UNITS: Record<string, number> = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 }
const PART = '(\\d+(?:\\.\\d+)?) ?(ms|s|m|h|d)'
const PARTS = new RegExp(PART, 'g')

/** Node's timers overflow at 2³¹ ms, a little under 25 days, and then fire at once. */
const MAX_DAYS = 24

export interface DurationOptions {
  off?: boolean
  zero?: boolean
  maxDays?: number
}

/** In milliseconds. */
export function duration({ off = false, zero = false, maxDays = MAX_DAYS }: DurationOptions = {}): Kind<number> {
  const orOff = off ? ', or off' : ''
  return scalar({
    label: off ? 'duration or off' : 'duration',
    expected: `a duration such as 250ms, 5s or 1m30s${orOff}`,
    schema: { type: 'string', pattern: `^(?:(?:${PART} ?)+${off ? '|off' : ''})$` },
    explain(text, { external }) {
      if (text === 'off') return 'is not possible here; give a duration such as 5s'
      if (!/^\d+(\.\d+)?$/.test(text)) return undefined
      if (external) return 'needs a unit, such as 30s'
      return Number(text) === 0 && !zero ? `needs a unit, such as 30s${orOff}` : `needs a unit, such as ${text}s`
    },
    convert(text: string, { refuse }) {
      if (text === 'off') return Infinity
      let total = 0
      for (const [, count, unit = ''] of text.matchAll(PARTS)) total += Number(count) * (UNITS[unit] ?? 0)
      if (total > maxDays * 86_400_000) return refuse(`is too long; give at most ${maxDays}d${orOff}`)
      if (total < 1 && (total > 0 || !zero)) return refuse(`is too short; give at least 1ms${orOff}`)
      return Math.round(total)
    },
    print: formatDuration,
  })
}

/** How long something may take. */
export const timeout = duration({ off: true })

export function formatDuration(milliseconds: number): string {
  if (milliseconds === Infinity) return 'off'
  let rest = milliseconds
  let text = ''
  for (const [unit, size] of Object.entries(UNITS)) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`
    rest %= size
  }
  return text || '0s'
}
