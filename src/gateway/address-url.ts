import { isIPv6 } from 'node:net'
import type { Address } from '../config/settings.js'

export function urlOf({ host, port }: Address): string {
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`
}
