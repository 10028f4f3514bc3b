import type { UpstreamSettings } from '../config/settings.js'
import { AttemptError } from '../http/attempt-error.js'
import type { Cancellation } from '../http/cancellation.js'
import { Alarm } from '../time/alarm.js'
import type { Clock } from '../time/clock.js'
import type { Connection } from './connection.js'
import { dialSocket, type SocketAddress } from './dial.js'
import { Http1Connection } from './http1/http1-connection.js'
import { TlsClient } from './tls-client.js'

export interface ConnectorOptions {
  clock: Clock
  /** The largest response head. */
  maxHeaderSize: number
}

/** Whether connections to `url` go through an outbound proxy, which then resolves its name. */
export function isProxied(_url: URL, _settings: UpstreamSettings): boolean {
  return false
}

/** Makes connections to one target: the socket, TLS, and the protocol on top. */
export class Connector {
  /** How many requests the next connection is likely to carry at once. */
  readonly expectedCapacity = 1
  readonly #url: URL
  readonly #tls: TlsClient | undefined
  readonly #options: ConnectorOptions

  /** `url` gives the scheme, the default `Host` and the TLS server name. */
  constructor(url: URL, settings: UpstreamSettings, options: ConnectorOptions) {
    this.#url = url
    this.#tls =
      url.protocol === 'https:' ? new TlsClient(url.hostname.replace(/^\[|\]$/g, ''), settings.tls) : undefined
    this.#options = options
  }

  async connect(address: SocketAddress, timeout: number, cancellation: Cancellation): Promise<Connection> {
    const dialling = cancellation.child()
    const alarm = new Alarm(this.#options.clock, () => {
      const cause = `no connection to ${this.#url.host} within ${timeout} ms (timeouts.connect)`
      dialling.cancel(new AttemptError('connect_timeout', { written: false, cause }))
    })
    alarm.ringIn(timeout)
    try {
      const plain = await dialSocket(address, dialling)
      const socket = this.#tls === undefined ? plain : await this.#tls.secure(plain, ['http/1.1'], dialling)
      return new Http1Connection(socket, { ...this.#options, authority: this.#url.host })
    } finally {
      alarm.dispose()
    }
  }
}
