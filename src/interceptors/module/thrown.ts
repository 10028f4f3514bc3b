import { inspect } from 'node:util'

/** Whatever a module threw, in words. `String` would throw on some values. */
export function describeThrown(thrown: unknown): string {
  if (thrown instanceof Error) return `${thrown.name}: ${thrown.message}`
  return typeof thrown === 'string' ? thrown : inspect(thrown, { depth: 0, breakLength: Infinity })
}
