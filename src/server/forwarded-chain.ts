import { isIP } from 'node:net'
import { type AddressRanges, normaliseAddress } from '../http/address-ranges.js'

/** What one proxy says of the connection that it accepted. */
export interface Hop {
  /** As written: an address, perhaps with a port, or a word such as `unknown`. */
  node: string
  proto?: string | undefined
  host?: string | undefined
}

export function parseForwardedFor(value: string): Hop[] {
  return value
    .split(',')
    .map((node) => ({ node: node.trim() }))
    .filter(({ node }) => node !== '')
}

/**
 * The elements of a `Forwarded` field (RFC 7239). Every comma ends one, quoted or not: no value that is read here
 * holds a comma, and a quote that a client leaves open must not swallow what the proxies append.
 */
export function parseForwarded(value: string): Hop[] {
  return value
    .split(',')
    .filter((element) => element.trim() !== '')
    .map((element) => {
      const parameters = new Map<string, string>()
      for (const [, name = '', quoted, token = ''] of element.matchAll(/(?:^|;)\s*(\w+)=(?:"([^"]*)"|([^;\s]*))/g)) {
        parameters.set(name.toLowerCase(), quoted ?? token)
      }
      return { node: parameters.get('for') ?? 'unknown', proto: parameters.get('proto'), host: parameters.get('host') }
    })
}

/** The IP address in `10.0.0.1`, `10.0.0.1:4711`, `::1` or `[::1]:4711`. */
export function addressOf(node: string): string | undefined {
  const match = /^\[(.+)\](?::[\w.-]+)?$|^([\d.]+):[\w.-]+$/.exec(node)
  const address = match?.[1] ?? match?.[2] ?? node
  return isIP(address) === 0 ? undefined : normaliseAddress(address)
}

/**
 * Walks back from a trusted peer to the first address that is not trusted: all that stands to the left of it is that
 * client's own claim. Where a proxy names no address, the proxy itself is the last that is known.
 */
export function findClient(hops: Hop[], peer: string, trusted: AddressRanges): { ip: string; hop: Hop | undefined } {
  let ip = peer
  let hop: Hop | undefined
  for (hop of hops.toReversed()) {
    const address = addressOf(hop.node)
    if (address === undefined) break
    ip = address
    if (!trusted.has(address)) break
  }
  return { ip, hop }
}
