import { BlockList, isIP, isIPv4 } from 'node:net'

export interface AddressRanges {
  /** False for anything that is not an IP address. */
  has(address: string): boolean
}

const MAPPED_PREFIX = '::ffff:'

/** An IPv4 client of a dual-stack listener shows as `::ffff:10.0.0.1`. This gives it its own address back. */
export function normaliseAddress(address: string): string {
  const rest = address.slice(MAPPED_PREFIX.length)
  return address.toLowerCase().startsWith(MAPPED_PREFIX) && isIPv4(rest) ? rest : address
}

/** A set of IP addresses and CIDR ranges, such as `10.0.0.0/8` and `::1`. Throws on an entry that is neither. */
export function addressRanges(entries: readonly string[]): AddressRanges {
  if (entries.length === 0) return { has: () => false }
  const ranges = new BlockList()
  for (const entry of entries) {
    const [, address = '', prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(entry) ?? []
    const bits = isIPv4(address) ? 32 : 128
    const length = Number(prefix ?? bits)
    if (isIP(address) === 0 || length > bits) throw new Error(`"${entry}" is not an IP address or a CIDR range`)
    ranges.addSubnet(address, length, familyOf(address))
  }
  return { has: (address) => ranges.check(address, familyOf(address)) }
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4'
}
