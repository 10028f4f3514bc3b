import { isNumber, LosslessNumber } from 'lossless-json'
import { ConversionError, type ReadOptions } from './converter.js'
import { MAX_DEPTH, MAX_DIGITS, setMember, tooDeep, valueGuard } from './values.js'

/**
 * `JSON.parse` is many times faster than any parser that keeps digits, so it is given a stand-in for each number that
 * it would change: the nth is n times this. Every real number so large is replaced too, so none passes for a stand-in.
 */
const STAND_IN = 1e20
const NUMERAL = /[\d.eE+-]+/y
const INTEGER = /^-?\d+$/

/** As `JSON.parse`, but an integer beyond 2^53 is a bigint; with `verbatim`, no number changes at all. */
export function parseJson(text: string, { verbatim, maxValues }: Pick<ReadOptions, 'verbatim' | 'maxValues'>): unknown {
  const numbers: unknown[] = []
  let marked = ''
  let copied = 0
  scan(text, maxValues, (start, end) => {
    const digits = text.slice(start, end)
    const number = Number(digits)
    const isRespelled = verbatim && String(number) !== digits
    // What is no number stays, for the parser to refuse.
    if (!(isRespelled || Math.abs(number) > Number.MAX_SAFE_INTEGER) || !isNumber(digits)) return
    numbers.push(verbatim ? new LosslessNumber(digits) : INTEGER.test(digits) ? bigintOf(digits) : number)
    marked += `${text.slice(copied, start)}${numbers.length}e20`
    copied = end
  })
  if (numbers.length === 0) return parsed(text, text)
  return restored(parsed(marked + text.slice(copied), text), numbers)
}

/** Throws unless the text is one JSON value. */
export function checkJson(text: string, maxValues?: number): void {
  scan(text, maxValues, () => {})
  parsed(text, text)
}

/** Finds the numbers, and checks the limits before the parser would build all of it. */
function scan(text: string, maxValues: number | undefined, onNumeral: (start: number, end: number) => void): void {
  const count = valueGuard(maxValues)
  let depth = 0
  for (let at = 0; at < text.length; at++) {
    const character = text[at] as string
    if (character === '"') at = closingQuote(text, at)
    else if (character === ',') count()
    else if (character === ']' || character === '}') depth--
    else if (character === '[' || character === '{') {
      count()
      if (++depth > MAX_DEPTH) throw tooDeep('malformed')
    } else if (character === '-' || (character >= '0' && character <= '9')) {
      NUMERAL.lastIndex = at
      NUMERAL.test(text)
      onNumeral(at, NUMERAL.lastIndex)
      at = NUMERAL.lastIndex - 1
    }
  }
}

function closingQuote(text: string, opening: number): number {
  let at = opening + 1
  while (at < text.length && text[at] !== '"') at += text[at] === '\\' ? 2 : 1
  return at
}

function parsed(text: string, original: string): unknown {
  try {
    return JSON.parse(text)
  } catch (cause) {
    // A stand-in moves all that follows it.
    if (text !== original) parsed(original, original)
    // The parser's own message quotes the content, which may be secret.
    const [place = ''] = / at position \d+/.exec((cause as Error).message) ?? []
    throw new ConversionError('malformed', `The JSON is malformed${place}`)
  }
}

function restored(value: unknown, numbers: readonly unknown[]): unknown {
  if (typeof value === 'number') return value < STAND_IN ? value : numbers[Math.round(value / STAND_IN) - 1]
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map((item) => restored(item, numbers))
  const members = value as Record<string, unknown>
  for (const name of Object.keys(members)) setMember(members, name, restored(members[name], numbers))
  return members
}

function bigintOf(digits: string): bigint {
  if (digits.length > MAX_DIGITS) throw new ConversionError('too_large', `A number has more than ${MAX_DIGITS} digits`)
  return BigInt(digits)
}
