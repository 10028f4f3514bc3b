import { createHash } from 'node:crypto'
import { isIPv6 } from 'node:net'
import type { HttpRequest } from '../../http/messages.js'
import { claimOf } from '../../http/placeholders.js'

type Reader = (request: HttpRequest) => string

/** Says whom a request is counted for, in a few bytes. */
export function compileKey(key: string): Reader {
  if (key === 'route') return ({ context }) => `route:${context.route ?? ''}`
  if (key === 'ip') return addressKey
  const read = key.startsWith('header.') ? fieldReader(key.slice('header.'.length)) : claimReader(key)
  return (request) => {
    const value = read(request)
    return value === '' ? addressKey(request) : `value:${digestOf(`${key} ${value}`)}`
  }
}

/** It is short, and keeps a credential out of the store. */
const digestOf = (text: string): string => createHash('sha256').update(text).digest('base64url')

function fieldReader(name: string): Reader {
  if (name === 'host') return ({ context }) => context.host.toLowerCase().replace(/\.?(:\d*)?$/, '')
  return ({ headers }) => {
    // Of several, the upstream may heed any one, and the others could be made up afresh for each request.
    const [value = '', other] = headers.getAll(name)
    return other === undefined ? value : ''
  }
}

function claimReader(key: string): Reader {
  const name = key.slice('jwt.'.length)
  return ({ context }) => {
    const claim = claimOf(context.claims, name) ?? ''
    return typeof claim === 'string' ? claim : JSON.stringify(claim)
  }
}

function addressKey({ context: { clientIp } }: HttpRequest): string {
  return `ip:${clientIp.includes(':') ? networkOf(clientIp) : clientIp}`
}

/** IPv4 clients in IPv6 form, mapped or through NAT64 (RFC 6052): one of these networks holds them all. */
const HOLDS_IPV4 = ['0:0:0:0', '64:ff9b:0:0']

/** The /64 of an IPv6 address: one client has all of that to choose from. */
function networkOf(clientIp: string): string {
  const address = clientIp.split('%', 1)[0] as string
  if (!isIPv6(address)) return address
  // URL gives each address one spelling: lower case, no leading zeros, no dotted end.
  const [head = [], tail = []] = new URL(`http://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((side) => (side === '' ? [] : side.split(':')))
  const groups = [...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail]
  const network = groups.slice(0, 4).join(':')
  return HOLDS_IPV4.includes(network) ? groups.join(':') : `${network}::/64`
}
