import type { HeaderList } from './header-list.js'

/** The delay in milliseconds in a response's `Retry-After` (RFC 9110, 10.2.3), unless it is absent or malformed. */
export function parseRetryAfter(headers: HeaderList): number | undefined {
  const value = headers.get('retry-after')?.trim() ?? ''
  if (/^\d+$/.test(value)) return Number(value) * 1000
  const until = parseLooseDate(value)
  if (until === undefined) return undefined
  // Measured from the response's `Date` where possible, since the clock skew may be larger than the delay.
  return Math.max(0, until - (parseLooseDate(headers.get('date') ?? '') ?? Date.now()))
}

/** Takes more than `parseHttpDate`: it is better to wait for a date that is slightly malformed than to ignore it. */
function parseLooseDate(value: string): number | undefined {
  // Date.parse finds a date in almost anything, and reads the asctime form, which names no zone, as local time.
  if (!/^(Mon|Tue|Wed|Thu|Fri|Sat|Sun)/.test(value)) return undefined
  const time = Date.parse(value.endsWith('GMT') ? value : `${value} GMT`)
  return Number.isNaN(time) ? undefined : time
}
