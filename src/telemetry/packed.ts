// A report on its way from a worker to the primary. A message is copied in one long step on each side, so the lists in
// it are serialized beforehand, a few items in each step. The primary unpacks them only when somebody asks.
import { deserialize, serialize } from 'node:v8'
import type { Steps } from '../time/steps.js'

const ITEMS_PER_STEP = 25

/** Each list, or other iterable, is replaced by its serialized parts. */
export type Packed<T> = T extends Iterable<unknown> & object
  ? Uint8Array[]
  : T extends object
    ? { [Key in keyof T]: Packed<T[Key]> }
    : T

export function pack<T>(report: T): Steps<Packed<T>> {
  return changeLists(report, function* (items) {
    const parts: Uint8Array[] = []
    const batch: unknown[] = []
    for (const item of items) {
      if (batch.push(item) < ITEMS_PER_STEP) continue
      parts.push(serialize(batch.splice(0)))
      yield
    }
    if (batch.length > 0) parts.push(serialize(batch))
    return parts
  }) as Steps<Packed<T>>
}

export function unpack<T>(packed: Packed<T>): Steps<T> {
  return changeLists(packed, function* (parts) {
    const items: unknown[] = []
    for (const part of parts) {
      items.push(...deserialize(part as Uint8Array))
      yield
    }
    return items
  }) as Steps<T>
}

function* changeLists(value: unknown, change: (list: Iterable<unknown>) => Steps<unknown[]>): Steps<unknown> {
  if (typeof value !== 'object' || value === null) return value
  if (Symbol.iterator in value) return yield* change(value as Iterable<unknown>)
  const entries = Object.entries(value)
  for (const entry of entries) entry[1] = yield* changeLists(entry[1], change)
  return Object.fromEntries(entries)
}
