import { isIPv6 } from 'node:net'
import type { BoundAddress } from '../server/server.js'

export function urlOf({ host, port, secure }: BoundAddress): string {
  return `${secure ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${port}`
}
