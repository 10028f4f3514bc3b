import { isIP, isIPv4, isIPv6 } from 'node:net'
import type { TargetSettings, UpstreamSettings } from '../config/settings.js'
import { isProxied } from '../transport/connector.js'
import type { SocketAddress } from '../transport/dial.js'

const UNIX = 'unix:'

/** One entry of an upstream's `url`. It gives one target, or one for each address of its name. */
export class Origin {
  /** Gives the scheme, the default `Host`, the TLS server name and the base path. */
  readonly url: URL
  readonly weight: number
  readonly backup: boolean
  /** The name that must be looked up, if there is one. */
  readonly name: string | undefined
  readonly #address: SocketAddress

  constructor({ url, weight, backup }: TargetSettings, settings: UpstreamSettings) {
    const path = url.startsWith(UNIX) ? url.slice(UNIX.length) : undefined
    this.url = new URL(path === undefined ? url : 'http://localhost')
    this.weight = weight
    this.backup = backup
    const host = this.url.hostname.replace(/^\[|\]$/g, '')
    this.#address = { host, port: Number(this.url.port || (this.url.protocol === 'https:' ? 443 : 80)), path }
    this.name = isIP(host) !== 0 || host === 'localhost' || isProxied(this.url, settings) ? undefined : host
  }

  /** Where its targets are, given the addresses of its name. */
  addresses(answer: readonly string[] = []): SocketAddress[] {
    if (this.name === undefined) return [this.#address]
    const { port } = this.#address
    const v4 = answer.filter((host) => isIPv4(host))
    const v6 = answer.filter((host) => isIPv6(host))
    if (v4.length === 0) return v6.map((host) => ({ host, port }))
    // Both families lead to the same servers, and either may be out of reach: the second only stands in.
    return v4.map((host, index) => ({ host, port, fallbacks: rotated(v6, index) }))
  }

  /** Names a target the same way in every process and after every reload. */
  idOf(address: SocketAddress): string {
    return `${labelOf(address)} ${this.url.href}`
  }
}

export function labelOf({ host, port, path }: SocketAddress): string {
  if (path !== undefined) return UNIX + path
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`
}

function rotated(hosts: string[], by: number): string[] {
  const start = by % hosts.length
  return [...hosts.slice(start), ...hosts.slice(0, start)]
}
