/** A content coding or a language range in lower case, and its weight (RFC 9110, 12.4.2). */
const PREFERENCE = /^[ \t]*([\w*.+-]+)[ \t]*(?:;[ \t]*q=(0(?:\.\d{0,3})?|1(?:\.0{0,3})?)[ \t]*)?$/

/** By field name, the normal forms of the values seen lately. Browsers send only a few different ones. */
const KNOWN = new Map([
  ['accept-encoding', new Map<string, string>()],
  ['accept-language', new Map<string, string>()],
])
const MAX_KNOWN_VALUES = 256
const MAX_KNOWN_LENGTH = 128

/**
 * A field's value in a form that is equal for requests that mean the same (RFC 9111, 4.1). Fields whose syntax is not
 * known here, and values that break theirs, are left as they are.
 */
export function normalisedValue(name: string, value: string): string {
  const known = KNOWN.get(name)
  if (known === undefined) return value
  if (value.length > MAX_KNOWN_LENGTH) return normalisedPreferences(name, value)
  let normal = known.get(value)
  if (normal === undefined) {
    normal = normalisedPreferences(name, value)
    if (known.size === MAX_KNOWN_VALUES) known.clear()
    known.set(value, normal)
  }
  return normal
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
