// A report on its way from a worker to the primary. A message is copied in one long step on each side, so its long lists
// are turned into JSON beforehand, a few items in each step. The primary unpacks them only when somebody asks.
// `v8.serialize` does not fit: it keeps all that it has written alive until the next full garbage collection.
import type { Steps } from '../time/steps.js'
import type { MetricsSnapshot, SnapshotChanges } from './snapshot.js'

const ITEMS_PER_STEP = 25
const UNCHANGED = ''
/** The lists that grow with the config. Other values, which may be `NaN`, stay as they are. */
const LONG_LISTS = ['routes', 'upstreams'] as const

/** Each item of a long list, which may be any iterable, is replaced by its JSON. */
export type Packed<T> = T extends readonly unknown[]
  ? T
  : T extends object
    ? { [Key in keyof T]: Key extends (typeof LONG_LISTS)[number] ? string[] : Packed<T[Key]> }
    : T

export function pack<T>(report: T): Steps<Packed<T>> {
  return changeLists(report, function* (items) {
    const parts: string[] = []
    for (const item of items) {
      if (parts.push(item === null ? UNCHANGED : JSON.stringify(item)) % ITEMS_PER_STEP === 0) yield
    }
    return parts
  }) as Steps<Packed<T>>
}

export function unpack<T>(packed: Packed<T>): Steps<T> {
  return changeLists(packed, function* (parts) {
    const items: unknown[] = []
    for (const part of parts) {
      if (items.push(JSON.parse(part as string)) % ITEMS_PER_STEP === 0) yield
    }
    return items
  }) as Steps<T>
}

/** Fills in the items that a worker has left out from `last`, the whole snapshot before. */
export function applyChanges(
  last: Packed<MetricsSnapshot> | undefined,
  changes: Packed<SnapshotChanges>,
): Packed<MetricsSnapshot> {
  const whole = (list: (typeof LONG_LISTS)[number]): string[] =>
    changes[list].map((part, index) => (part === UNCHANGED ? (last?.[list][index] as string) : part))
  return { ...changes, routes: whole('routes'), upstreams: whole('upstreams') }
}

function* changeLists(value: unknown, change: (list: Iterable<unknown>) => Steps<unknown[]>): Steps<unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value
  const changed: Record<string, unknown> = {}
  for (const [key, member] of Object.entries(value)) {
    changed[key] = yield* LONG_LISTS.some((name) => name === key) ? change(member) : changeLists(member, change)
  }
  return changed
}
