import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import type { GatewayError } from '../http/gateway-error.js'
import { Alarm } from '../time/alarm.js'
import { type AcceptedConnection, peerOf } from './accepted-connection.js'
import { badRequest } from './client-request.js'
import { beginsWith } from './first-bytes.js'
import type { Peer } from './forwarding.js'
import { HandshakeError } from './handshake-error.js'
import { type OpenConnection, type OpenConnections, REFUSED_WAIT_MS } from './open-connections.js'
import { isProxyHeader, readProxyHeader } from './proxy-protocol/header.js'
import type { ServerState } from './server-state.js'
import type { ListenerSettings } from './settings.js'
import { certificateFields } from './tls/client-certificate.js'
import { HANDSHAKE_RECORD, readClientHello } from './tls/client-hello.js'
import type { TlsCallbacks, TlsTerminator } from './tls/terminator.js'

/** What a handshake needs of its listener. */
export interface ListenerContext extends Pick<ListenerSettings, 'proxyProtocol'> {
  name: string | undefined
  httpsPort: number | undefined
  /** Those of the Gateway's listeners that share this port. */
  hostnames: readonly string[] | undefined
  connections: OpenConnections
  terminator: TlsTerminator | undefined
  /** If `refusal` is given, it is the response to the first request. */
  serveHttp1(accepted: AcceptedConnection, refusal?: GatewayError): void
  serveHttp2: ((accepted: AcceptedConnection) => void) | undefined
}

const HTTP2_PREFACE = Buffer.from('PRI * HTTP/2.0')
const NOTHING: Buffer = Buffer.alloc(0)

/**
 * A connection before HTTP begins. It reads the PROXY header, counts the connection for its address, and then does the
 * TLS handshake or looks for the HTTP/2 preface.
 */
export class Handshake implements OpenConnection, TlsCallbacks {
  readonly running = []
  readonly #tcp: Socket
  readonly #portName: string
  readonly #listener: ListenerContext
  readonly #state: ServerState
  readonly #peer: Peer
  readonly #alarm: Alarm
  #awaited: 'PROXY header' | 'first bytes' | 'TLS handshake'
  #unread = NOTHING
  #serverName: string | undefined
  #isChallenge = false
  #isOver = false
  #overLimit: GatewayError | undefined

  constructor(tcp: Socket, portName: string, listener: ListenerContext, state: ServerState) {
    this.#tcp = tcp
    this.#portName = portName
    this.#listener = listener
    this.#state = state
    this.#peer = peerOf(tcp, listener)
    this.#awaited = listener.proxyProtocol ? 'PROXY header' : 'first bytes'
    this.#alarm = new Alarm(state.clock, () =>
      this.#onInterrupted('timeout', `The ${this.#awaited} did not arrive in time`),
    )
  }

  start(): void {
    const { trustedProxies } = this.#state
    // A client that half-closes cannot finish a handshake.
    this.#tcp.allowHalfOpen = false
    this.#tcp.on('error', ignore).on('close', this.#onClose).on('data', this.#onData).resume()
    if (this.#listener.proxyProtocol && !trustedProxies.has(this.#peer.address)) {
      this.fail(new HandshakeError('proxy_untrusted', 'The peer is not one of server.trustedProxies'))
      return
    }
    this.#alarm.ringIn(this.#state.settings.timeouts.headers)
    this.#admit()
    if (!this.#listener.proxyProtocol) this.#countAddress()
  }

  reconfigure(): void {}

  endKeepAlive(): void {}

  drain(): void {
    this.abort()
  }

  abort(): void {
    this.#end()
    this.#tcp.destroy()
  }

  fail({ reason, message }: HandshakeError): void {
    if (this.#isOver) return
    const where = { listener: this.#portName, clientIp: this.#peer.address, serverName: this.#serverName }
    this.#state.observer.handshakeFailed?.({ reason, cause: message, ...where })
    this.abort()
  }

  secured(socket: TLSSocket): void {
    if (this.#isOver) return
    if (this.#isChallenge) {
      // The handshake was the answer. This client was not asked for a certificate, so it must not reach a route.
      socket.on('error', ignore).end(() => this.abort())
      return
    }
    const certificate = socket.getPeerX509Certificate()
    // OpenSSL does not verify a resumed session again, and resumptions can be chained past the certificate's expiry.
    if (certificate !== undefined && Date.parse(certificate.validTo) < Date.now()) {
      this.fail(new HandshakeError('client_certificate', "The client's certificate is refused: CERT_HAS_EXPIRED"))
      return
    }
    this.#peer.scheme = 'https'
    // For a resumed session of TLS 1.2, the socket has the name that the session began with.
    const serverName = this.#serverName ?? socket.servername
    if (this.#listener.hostnames && serverName) this.#peer.serverName = serverName.toLowerCase()
    this.#peer.certificateFields = certificate && certificateFields(certificate)
    this.#startHttp(socket, socket.alpnProtocol === 'h2')
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#unread = this.#unread.length === 0 ? chunk : Buffer.concat([this.#unread, chunk])
    try {
      if (this.#awaited === 'PROXY header') this.#readProxyHeader()
      if (this.#awaited === 'PROXY header' || this.#unread.length === 0) return
      const { terminator, serveHttp2 } = this.#listener
      if (terminator !== undefined) this.#beginTls(terminator)
      else {
        const isHttp2 = serveHttp2 !== undefined && beginsWith(this.#unread, HTTP2_PREFACE)
        if (isHttp2 !== undefined) this.#startHttp(this.#stopReading(), isHttp2)
      }
    } catch (thrown) {
      this.fail(HandshakeError.from(thrown))
    }
  }

  readonly #onClose = (): void => {
    // During the TLS handshake, the terminator reports the failure.
    if (this.#awaited !== 'TLS handshake')
      this.#onInterrupted('client_closed', `The client left during the ${this.#awaited}`)
    this.#release()
  }

  #readProxyHeader(): void {
    const header = readProxyHeader(this.#unread)
    if (header === undefined) return
    if (header.source === undefined) this.#peer.isProxyAddress = true
    else this.#peer.address = header.source
    if (header.wasTls) this.#peer.scheme = 'https'
    this.#unread = this.#unread.subarray(header.length)
    this.#awaited = 'first bytes'
    this.#countAddress()
  }

  #admit(): void {
    const admission = this.#listener.connections.admit(this, this.#overLimit)
    if (admission === 'drop') this.abort()
    else if (admission !== 'serve') this.#alarm.ringBy(this.#state.clock.now() + REFUSED_WAIT_MS)
  }

  /** Applies `limits.connectionsPerIp`. Nothing is read until the answer, which a worker gets from the primary. */
  #countAddress(): void {
    const { settings, trustedProxies, addressLimit } = this.#state
    const max = settings.limits.connectionsPerIp
    if (max === Infinity || this.#isOver || trustedProxies.has(this.#peer.address)) return
    void addressLimit.admit(this.#stopReading(), this.#peer.address, max).then((admission) => {
      if (this.#isOver || this.#tcp.destroyed) return
      if (admission === 'drop') return this.abort()
      if (admission !== 'serve') {
        this.#overLimit = admission
        this.#listener.connections.remove(this)
        this.#admit()
      }
      this.#tcp.on('data', this.#onData).resume()
    })
  }

  #beginTls(terminator: TlsTerminator): void {
    if (this.#unread[0] !== HANDSHAKE_RECORD) {
      this.#refusePlainText()
      return
    }
    const hello = readClientHello(this.#unread)
    if (hello === undefined) return
    this.#serverName = hello.serverName
    this.#isChallenge = hello.isChallenge === true
    this.#awaited = 'TLS handshake'
    terminator.secure(this.#stopReading(), hello, this)
  }

  #refusePlainText(): void {
    if (isProxyHeader(this.#unread)) {
      throw new HandshakeError('not_tls', 'The client sent a PROXY header where TLS should begin; see proxyProtocol')
    }
    if (!/[A-Z]/.test(this.#unread.toString('latin1', 0, 1))) {
      throw new HandshakeError('not_tls', 'The client does not speak TLS')
    }
    this.#startHttp(this.#stopReading(), false, badRequest('This port speaks TLS: use https:// instead of http://.'))
  }

  /** Puts the unconsumed bytes back on the socket, for TLS or HTTP to read. */
  #stopReading(): Socket {
    this.#tcp.off('data', this.#onData).pause().unshift(this.#unread)
    this.#unread = NOTHING
    return this.#tcp
  }

  #startHttp(socket: Socket, isHttp2: boolean, refusal?: GatewayError): void {
    const { connections } = this.#listener
    const accepted = { socket, tcp: this.#tcp, peer: this.#peer, connections, overLimit: this.#overLimit }
    this.#tcp.off('close', this.#onClose)
    // Release our place in the connection limit and let HTTP claim it synchronously, so that no other connection takes
    // it.
    this.#end()
    if (isHttp2) this.#listener.serveHttp2?.(accepted)
    else this.#listener.serveHttp1(accepted, refusal)
  }

  #onInterrupted(reason: 'timeout' | 'client_closed', message: string): void {
    // A connection that sent nothing is no failure: health checks and browsers' preconnects do that.
    if (this.#awaited !== 'TLS handshake' && this.#unread.length === 0) this.abort()
    else this.fail(new HandshakeError(reason, message))
  }

  #end(): void {
    this.#isOver = true
    this.#release()
  }

  #release(): void {
    this.#alarm.dispose()
    this.#listener.connections.remove(this)
  }
}

function ignore(): void {}
