import { setFlagsFromString } from 'node:v8'

export const V8_MAJOR = Number.parseInt(process.versions.v8, 10)
/** That of Node 26. V8 promises none of its flags, and complains on standard error of one that it has dropped. */
const NEWEST_TRIED = 14

const given = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ').replaceAll('_', '-')

/** Whether Node was started with one of these flags, in any spelling and with any value. */
export function isGiven(...names: string[]): boolean {
  return names.some((name) => new RegExp(`--(no-?)?${name}(?![\\w-])`).test(given))
}

/** Sets a flag that V8 reads while it runs. It yields to the user's own value, and to the `rivals` that it would defeat. */
export function setFlag(name: string, value: boolean | number, ...rivals: string[]): void {
  if (V8_MAJOR > NEWEST_TRIED || isGiven(name, ...rivals)) return
  setFlagsFromString(typeof value === 'number' ? `--${name}=${value}` : `--${value ? '' : 'no-'}${name}`)
}
