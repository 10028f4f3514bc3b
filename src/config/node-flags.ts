/** The flags that Node was started with, in the order in which they apply. Node takes `_` for `-` in a name. */
export const NODE_FLAGS = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ').replaceAll('_', '-')

/** Whether Node was started with one of these flags, in any spelling and with any value. */
export function isGiven(...names: string[]): boolean {
  return names.some((name) => new RegExp(`--(no-?)?${name}(?![\\w-])`).test(NODE_FLAGS))
}
