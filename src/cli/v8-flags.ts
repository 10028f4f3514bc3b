import { setFlagsFromString } from 'node:v8'
import { isGiven } from '../config/node-flags.js'

export const V8_MAJOR = Number.parseInt(process.versions.v8, 10)
/** That of Node 26. V8 promises none of its flags, and complains on standard error of one that it has dropped. */
const NEWEST_TRIED = 14

/** Sets a flag that V8 reads while it runs. It yields to the user's own value, and to the `rivals` that it would defeat. */
export function setFlag(name: string, value: boolean | number, ...rivals: string[]): void {
  if (V8_MAJOR > NEWEST_TRIED || isGiven(name, ...rivals)) return
  setFlagsFromString(typeof value === 'number' ? `--${name}=${value}` : `--${value ? '' : 'no-'}${name}`)
}
