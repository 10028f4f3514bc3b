import type { AddressRanges } from '../http/address-ranges.js'
import { GatewayError } from '../http/gateway-error.js'
import type { HeaderList } from '../http/header-list.js'
import { tokensOf } from '../http/hop-by-hop.js'
import type { HttpRequest } from '../http/messages.js'
import { addressOf, findClient, parseForwarded, parseForwardedFor } from './forwarded-chain.js'

/** The other end of a client connection. */
export interface Peer {
  /** The listener that accepted it. A reload may change that while the connection is open. */
  listener: {
    readonly name?: string | undefined
    readonly httpsPort?: number | undefined
    readonly hostnames?: readonly string[] | undefined
  }
  /** The name that it asked for in TLS, on a listener with `hostnames`. */
  serverName?: string
  address: string
  scheme: 'http' | 'https'
  /** Whether it is one of the trusted proxies. */
  trusted: boolean
  /** Whether `address` is the proxy's own, because its PROXY header named no client. */
  isProxyAddress?: boolean
  /** The fields that describe its verified client certificate to the upstream, as alternating names and values. */
  certificateFields?: readonly string[] | undefined
}

// CGI-style servers read `X_Real_IP` as `X-Real-IP`, and some read any punctuation as a dash.
const FORWARDING_FIELD = /^(?:forwarded$|x[^a-z0-9](?:forwarded[^a-z0-9]|real[^a-z0-9]ip$))/
const CERTIFICATE_FIELD = /^client[^a-z0-9]cert(?:[^a-z0-9](?:chain|subject))?$/

/** Whether a field identifies the client. Only a trusted proxy may send such a field. */
export function isForwardingField(lowerName: string): boolean {
  return (lowerName[0] === 'x' || lowerName === 'forwarded') && FORWARDING_FIELD.test(lowerName)
}

/**
 * Not even a trusted proxy may send these, because a proxy that does not know them passes on a client's forged ones.
 */
export function isCertificateField(lowerName: string): boolean {
  return lowerName[0] === 'c' && CERTIFICATE_FIELD.test(lowerName)
}

/** Adds `X-Forwarded-*` for a client that connected directly. */
export function addForwardedFields({ headers, context }: HttpRequest): void {
  headers.raw.push('X-Forwarded-For', context.clientIp, 'X-Forwarded-Proto', context.scheme)
  if (context.host !== '') headers.raw.push('X-Forwarded-Host', context.host)
}

/** Takes the client's address and scheme from a trusted proxy's fields, and forwards those with this hop added. */
export function extendForwardedFields(
  { headers, context }: HttpRequest,
  forwarding: HeaderList,
  peer: Peer,
  trusted: AddressRanges,
): void {
  const forwardedFor = forwarding.get('x-forwarded-for')
  const forwarded = forwarding.get('forwarded')
  // Never read both: a proxy that writes only X-Forwarded-For passes on a client's forged Forwarded.
  const hops = forwardedFor === undefined ? parseForwarded(forwarded ?? '') : parseForwardedFor(forwardedFor)
  const { ip, hop } = findClient(hops, peer.address, trusted)
  const proto = tokensOf(forwarding.get('x-forwarded-proto') ?? hop?.proto).at(-1)
  const host = forwarding.get('x-forwarded-host') ?? hop?.host ?? context.host
  context.clientIp = ip
  if (proto === 'https' || proto === 'wss') context.scheme = 'https'
  else if (proto === 'http' || proto === 'ws') context.scheme = 'http'

  const chain = hops.map(({ node }) => addressOf(node) ?? node)
  forwarding.set('X-Forwarded-For', [...chain, peer.address].join(', ')).set('X-Forwarded-Proto', context.scheme)
  if (host !== '') forwarding.set('X-Forwarded-Host', host)
  if (forwarded !== undefined) {
    const node = peer.address.includes(':') ? `"[${peer.address}]"` : peer.address
    forwarding.set('Forwarded', `${forwarded}, for=${node}`)
  }
  headers.raw.push(...forwarding.raw)
}

/** Adds this gateway to `CDN-Loop` (RFC 8586). Throws if it is there already. */
export function addToCdnLoop(headers: HeaderList, passed: string | undefined, token: string): void {
  if (passed?.includes(token)) throw new GatewayError('loop_detected')
  headers.add('CDN-Loop', passed === undefined ? token : `${passed}, ${token}`)
}
