import type { UpstreamSettings } from '../config/settings.js'
import type { Cancellation } from '../http/cancellation.js'
import type { Endpoint } from '../pool/types.js'
import type { Connection } from '../transport/connection.js'
import { Connector, type ConnectorOptions } from '../transport/connector.js'
import type { SocketAddress } from '../transport/dial.js'

/** One place where an upstream can be reached. */
export class Target implements Endpoint<Connection> {
  readonly label: string
  /** What stands before each request's path; it has no trailing slash. */
  readonly basePath: string
  readonly #address: SocketAddress
  readonly #connector: Connector

  constructor(url: URL, settings: UpstreamSettings, options: ConnectorOptions) {
    const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80))
    this.label = `${url.hostname}:${port}`
    this.basePath = url.pathname.replace(/\/$/, '')
    this.#address = { host: url.hostname.replace(/^\[|\]$/g, ''), port }
    this.#connector = new Connector(url, settings, options)
  }

  get expectedCapacity(): number {
    return this.#connector.expectedCapacity
  }

  dial(timeout: number, cancellation: Cancellation): Promise<Connection> {
    return this.#connector.connect(this.#address, timeout, cancellation)
  }
}
