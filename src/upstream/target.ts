import type { Address, UpstreamSettings } from '../config/settings.js'
import { AttemptError } from '../http/attempt-error.js'
import type { Cancellation } from '../http/cancellation.js'
import type { Endpoint } from '../pool/types.js'
import { Alarm } from '../time/alarm.js'
import type { Clock } from '../time/clock.js'
import type { Connection } from '../transport/connection.js'
import { dialTcp, TlsClient } from '../transport/dial.js'
import { Http1Connection, type Http1Options } from '../transport/http1/http1-connection.js'

/** One place where an upstream can be reached. */
export class Target implements Endpoint<Connection> {
  readonly expectedCapacity = 1
  /** Its name in logs and metrics. */
  readonly label: string
  /** What stands before each request's path; it has no trailing slash. */
  readonly basePath: string
  readonly #address: Address
  readonly #tls: TlsClient | undefined
  readonly #options: Http1Options

  constructor(url: URL, { tls }: UpstreamSettings, clock: Clock, maxHeaderSize: number) {
    const secure = url.protocol === 'https:'
    const host = url.hostname.replace(/^\[|\]$/g, '')
    const port = Number(url.port || (secure ? 443 : 80))
    this.label = `${url.hostname}:${port}`
    this.basePath = url.pathname.replace(/\/$/, '')
    this.#address = { host, port }
    this.#tls = secure ? new TlsClient(host, tls) : undefined
    this.#options = { authority: url.host, maxHeaderSize, clock }
  }

  async dial(timeout: number, cancellation: Cancellation): Promise<Connection> {
    const dialling = cancellation.child()
    const alarm = new Alarm(this.#options.clock, () => {
      const cause = `no connection to ${this.label} within ${timeout} ms (timeouts.connect)`
      dialling.cancel(new AttemptError('connect_timeout', { written: false, cause }))
    })
    alarm.ringIn(timeout)
    try {
      const plain = await dialTcp(this.#address, dialling)
      const socket = this.#tls === undefined ? plain : await this.#tls.secure(plain, ['http/1.1'], dialling)
      return new Http1Connection(socket, this.#options)
    } finally {
      alarm.dispose()
    }
  }
}
