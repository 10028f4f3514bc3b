import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { AttemptError } from '../http/attempt-error.js'
import type { Cancellation } from '../http/cancellation.js'
import { hostOf } from '../http/url-address.js'
import { Alarm } from '../time/alarm.js'
import type { Clock } from '../time/clock.js'
import type { Call, Connection } from './connection.js'
import { dialSocket, type SocketAddress } from './dial.js'
import { hasConnectionAuth } from './exchange-rules.js'
import { FallbackConnection } from './fallback-connection.js'
import { Http1Connection } from './http1/http1-connection.js'
import { chooseProxy } from './proxy/choose-proxy.js'
import { ForwardingConnection } from './proxy/forwarding-connection.js'
import { OutboundProxy } from './proxy/outbound-proxy.js'
import type { ConnectionSettings } from './settings.js'
import { TlsClient } from './tls-client.js'

export interface ConnectorOptions {
  clock: Clock
  /** The largest response head. */
  maxHeaderSize: number
}

interface ConnectorSettings extends ConnectionSettings {
  host: string
  /** Whether the URL's host only names a service, so that a proxy must be told the address to connect to. */
  isLogicalName?: boolean
}

type Protocol = ConnectionSettings['protocol']

const ALPN: Readonly<Record<Protocol, string[]>> = { http1: ['http/1.1'], http2: ['h2'], auto: ['h2', 'http/1.1'] }

let http2: typeof import('./http2/http2-connection.js') | undefined

/** Imports the client of HTTP/2, which only some upstreams need. */
export async function loadHttp2(): Promise<void> {
  http2 ??= await import('./http2/http2-connection.js')
}

/** Whether connections to `url` go through an outbound proxy, which then resolves its name. */
export function isProxied(url: URL, settings: ConnectionSettings): boolean {
  return chooseProxy(url, settings.proxy) !== undefined
}

/** Opens connections to one target: the socket, a proxy's tunnel, TLS, and the HTTP protocol on top. */
export class Connector {
  /** How many requests the next connection is likely to carry at once. */
  expectedCapacity: number
  readonly #url: URL
  readonly #protocol: Protocol
  readonly #socket: ConnectionSettings['socket']
  readonly #tls: TlsClient | undefined
  readonly #proxy: OutboundProxy | undefined
  /**
   * Whether a proxy may forward the requests without a tunnel. It would overwrite a `Host` that differs from the URL's.
   */
  readonly #forwardable: boolean
  readonly #isLogicalName: boolean
  readonly #options: ConnectorOptions

  /** `url` gives the scheme, the default `Host` and the TLS server name. */
  constructor(url: URL, settings: ConnectorSettings, options: ConnectorOptions) {
    const isSecure = url.protocol === 'https:'
    const proxy = chooseProxy(url, settings.proxy)
    this.#url = url
    this.#protocol = settings.protocol === 'auto' && !isSecure ? 'http1' : settings.protocol
    this.#socket = settings.socket
    this.#tls = isSecure ? new TlsClient(hostOf(url), settings.tls) : undefined
    this.#proxy = proxy && new OutboundProxy(proxy, settings.tls.ca, settings.socket)
    this.#isLogicalName = settings.isLogicalName ?? false
    this.#forwardable = !isSecure && this.#protocol === 'http1' && settings.host === 'upstream' && !this.#isLogicalName
    this.#options = options
    this.expectedCapacity = this.#protocol === 'http1' ? 1 : Infinity
  }

  async connect(address: SocketAddress, timeout: number, cancellation: Cancellation): Promise<Connection> {
    const proxy = this.#proxyTo(address)
    if (proxy !== undefined && this.#forwardable) {
      const socket = await this.#withConnectTimeout(timeout, cancellation, proxy, (dialling) => proxy.dial(dialling))
      const forwarding = new ForwardingConnection(this.#http1On(socket), proxy, this.#url)
      return this.#withFallback(forwarding, address, 'http1', (call) => forwarding.cannotCarry(call))
    }
    const connection = await this.#open(address, this.#protocol, timeout, cancellation)
    this.expectedCapacity = Math.max(1, connection.capacity)
    if (connection instanceof Http1Connection) return connection
    return this.#protocol === 'auto'
      ? this.#withFallback(
          connection,
          address,
          'http1',
          (call) => usesConnectionAuth(call) || call.request.upgrade !== undefined,
        )
      : this.#withFallback(connection, address, 'http2', usesConnectionAuth)
  }

  #proxyTo(address: SocketAddress): OutboundProxy | undefined {
    return address.path === undefined ? this.#proxy : undefined
  }

  #tunnelEnd({ host, port }: SocketAddress): URL {
    if (!this.#isLogicalName) return this.#url
    // A zone, as in fe80::1%eth0, means nothing on the proxy's machine.
    return new URL(`http://${host.includes(':') ? `[${host.replace(/%.*/, '')}]` : host}:${port}`)
  }

  #withFallback(
    primary: Connection,
    address: SocketAddress,
    protocol: Protocol,
    isNeededFor: (call: Call) => boolean,
  ): Connection {
    return new FallbackConnection(primary, {
      isNeededFor,
      dial: (...limits) => this.#open(address, protocol, ...limits),
    })
  }

  /** Opens a connection to the target itself, directly or through a tunnel. */
  #open(address: SocketAddress, protocol: Protocol, timeout: number, cancellation: Cancellation): Promise<Connection> {
    const proxy = this.#proxyTo(address)
    return this.#withConnectTimeout<Connection>(timeout, cancellation, proxy, async (dialling) => {
      // Before the socket is there, which must not be left without a listener for its errors.
      if (protocol !== 'http1' && http2 === undefined) await loadHttp2()
      const isBare = this.#tls === undefined && protocol === 'http1'
      const plain = await (proxy?.tunnel(this.#tunnelEnd(address), dialling) ??
        dialSocket(address, this.#socket, dialling, isBare))
      const socket = this.#tls === undefined ? plain : await secure(this.#tls, plain, protocol, dialling)
      if (http2 && (this.#tls === undefined ? protocol === 'http2' : (socket as TLSSocket).alpnProtocol === 'h2')) {
        return http2.Http2Connection.open(socket, { ...this.#options, origin: this.#url.origin }, dialling)
      }
      if (protocol !== 'http2') return this.#http1On(socket)
      socket.destroy()
      throw alpnError('http2')
    })
  }

  #http1On(socket: Socket): Connection {
    return new Http1Connection(socket, { ...this.#options, authority: this.#url.host })
  }

  async #withConnectTimeout<T>(
    timeout: number,
    cancellation: Cancellation,
    proxy: OutboundProxy | undefined,
    dial: (dialling: Cancellation) => Promise<T>,
  ): Promise<T> {
    const dialling = cancellation.child()
    const alarm = new Alarm(this.#options.clock, () => {
      const kind = this.#protocol === 'http2' ? 'HTTP/2 connection' : 'connection'
      const via = proxy === undefined ? '' : ` through the proxy ${proxy.label}`
      const cause = `no ${kind} to ${this.#url.host}${via} within ${timeout} ms (timeouts.connect)`
      dialling.cancel(new AttemptError('connect_timeout', { written: false, cause }))
    })
    alarm.ringIn(timeout)
    try {
      return await dial(dialling)
    } finally {
      alarm.dispose()
    }
  }
}

async function secure(tls: TlsClient, plain: Socket, protocol: Protocol, dialling: Cancellation): Promise<Socket> {
  try {
    return await tls.secure(plain, ALPN[protocol], dialling, protocol === 'http1')
  } catch (error) {
    const cause = (error as Error).cause as NodeJS.ErrnoException | undefined
    throw cause?.code === 'ERR_SSL_TLSV1_ALERT_NO_APPLICATION_PROTOCOL' ? alpnError(protocol) : error
  }
}

function alpnError(protocol: Protocol): AttemptError {
  const cause = `the upstream did not agree to ${ALPN[protocol].join(' or ')} (ALPN); check its protocol`
  return new AttemptError('tls_error', { written: false, cause })
}

const usesConnectionAuth = ({ request }: Call): boolean => hasConnectionAuth(request.headers)
