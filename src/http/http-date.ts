const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']

const DAY_NAME = '(?:mon|tue|wed|thu|fri|sat|sun)'
const LONG_DAY_NAME = '(?:mon|tues|wednes|thurs|fri|satur|sun)day'
const MONTH = `(?<month>${MONTHS.join('|')})`
const TIME = '(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)'

/** IMF-fixdate, and the obsolete forms of RFC 850 and `asctime`. A cache ignores their case (RFC 9111, 4.2). */
const FORMS = [
  `${DAY_NAME}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `${LONG_DAY_NAME}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${DAY_NAME} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((form) => new RegExp(`^${form}$`, 'i'))

type DateParts = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second', string>

/**
 * Parses an HTTP date (RFC 9110, 5.6.7). `Date.parse` would read `Expires: 3600` as a year, the year `50` as 1950, and
 * 31 February as a day in March.
 */
export function parseHttpDate(text = '', now = Date.now()): number | undefined {
  if (text === '') return undefined
  for (const form of FORMS) {
    const parts = form.exec(text)?.groups as DateParts | undefined
    if (parts === undefined) continue
    if (parts.year.length === 4) return timeIn(Number(parts.year), parts)
    // Two digits name the latest such year that puts the date at most 50 years ahead.
    const limit = new Date(now)
    limit.setUTCFullYear(limit.getUTCFullYear() + 50)
    const year = limit.getUTCFullYear() - ((limit.getUTCFullYear() - Number(parts.year)) % 100)
    const time = timeIn(year, parts)
    return time !== undefined && time <= limit.getTime() ? time : timeIn(year - 100, parts)
  }
  return undefined
}

function timeIn(year: number, { month, day, hour, minute, second }: DateParts): number | undefined {
  const date = new Date(0)
  date.setUTCFullYear(year, MONTHS.indexOf(month.toLowerCase()), Number(day))
  return date.getUTCDate() === Number(day) ? date.setUTCHours(Number(hour), Number(minute), Number(second)) : undefined
}
