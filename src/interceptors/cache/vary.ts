import { memoize } from '../../http/memoize.js'

/** A content coding or a language range in lower case, and its weight (RFC 9110, 12.4.2). */
const PREFERENCE = /^[ \t]*([\w*.+-]+)[ \t]*(?:;[ \t]*q=(0(?:\.\d{0,3})?|1(?:\.0{0,3})?)[ \t]*)?$/

/** By field name. Browsers send only a few different values, so their normal forms are remembered. */
const NORMALISERS = new Map(
  ['accept-encoding', 'accept-language'].map((name) => [
    name,
    memoize((value) => normalisedPreferences(name, value), { maxEntries: 256, maxLength: 128 }),
  ]),
)

/**
 * A field's value in a form that is equal for requests that mean the same (RFC 9111, 4.1). Fields whose syntax is not
 * known here, and values that break theirs, are left as they are.
 */
export function normalisedValue(name: string, value: string): string {
  return NORMALISERS.get(name)?.(value) ?? value
}

function normalisedPreferences(name: string, value: string): string {
  const weights = new Map<string, number>()
  for (const member of value.toLowerCase().split(',')) {
    if (/^[ \t]*$/.test(member)) continue
    const [, choice, weight = '1'] = PREFERENCE.exec(member) ?? []
    // Servers disagree on which weight counts when a choice is repeated.
    if (choice === undefined || weights.has(choice)) return value
    weights.set(choice, Number(weight))
  }
  const members = Array.from(weights, ([choice, weight]) => (weight === 1 ? choice : `${choice};q=${weight}`))
  // Languages keep their order, since many servers take the first of those with equal weight (RFC 9110, 12.5.4).
  return (name === 'accept-encoding' ? members.sort() : members).join()
}
