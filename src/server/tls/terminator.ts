import { constants } from 'node:crypto'
import type { Socket } from 'node:net'
import { createServer, DEFAULT_CIPHERS, type Server, type TLSSocket } from 'node:tls'
import { isDeepStrictEqual } from 'node:util'
import { type ProtocolSettings, protocolOptions } from '../../config/kinds/tls-protocol.js'
import { isGiven } from '../../config/node-flags.js'
import { LONGEST_TIMER_MS } from '../../time/clock.js'
import { HandshakeError } from '../handshake-error.js'
import type { CertificateSource, KeyPair } from './certificate-source.js'
import { ACME_PROTOCOL, type ClientHello } from './client-hello.js'
import type { TicketKeys } from './ticket-keys.js'

/** Receives the result of one handshake. */
export interface TlsCallbacks {
  secured(socket: TLSSocket): void
  fail(error: HandshakeError): void
}

/** What a client must have and speak. */
interface Policy extends ProtocolSettings {
  clientCa?: string | undefined
  sessionTickets?: boolean | undefined
}

interface TerminatorOptions {
  certificates: CertificateSource
  /** ALPN ids, in order of preference. */
  protocols: string[]
  ticketKeys: TicketKeys
  /** The same in every worker, and different for every listener. */
  portId: number
}

const SESSION_SECONDS = 2 * 3600

const callbacksBySocket = new WeakMap<Socket, TlsCallbacks>()

/** Runs the TLS handshakes of one listener. */
export class TlsTerminator {
  readonly #options: TerminatorOptions
  #policy: Policy = {}
  /**
   * One TLS server, which never listens, for each set of certificates. Node's `SNICallback` would not do: it keeps the
   * default certificate on offer beside a named one with another key type, and OpenSSL sends the default if it prefers
   * that type (for Node's own client: ECDSA in TLS 1.3, RSA in 1.2).
   */
  #servers = new WeakMap<readonly KeyPair[], Server>()

  constructor(options: TerminatorOptions, policy: Policy) {
    this.#options = options
    this.setPolicy(policy)
  }

  setPolicy({ clientCa, minVersion, ciphers, sessionTickets }: Policy): void {
    // A ticket holds the client's certificate without its chain, so an authority's expiry would go unnoticed.
    const policy = { clientCa, minVersion, ciphers, sessionTickets: sessionTickets ?? clientCa === undefined }
    if (isDeepStrictEqual(policy, this.#policy)) return
    this.#policy = policy
    this.#servers = new WeakMap()
  }

  secure(tcp: Socket, hello: ClientHello, callbacks: TlsCallbacks): void {
    const server = hello.isChallenge ? this.#challengeServer(hello) : this.#serverFor(hello)
    function begin(chosen: Server): void {
      callbacksBySocket.set(tcp, callbacks)
      chosen.emit('connection', tcp)
    }
    if (!(server instanceof Promise)) begin(server)
    else {
      server
        .then((chosen) => tcp.destroyed || begin(chosen))
        .catch((error: unknown) => callbacks.fail(HandshakeError.from(error)))
    }
  }

  #serverFor({ serverName }: ClientHello): Server | Promise<Server> {
    const pairs = this.#options.certificates.certificatesFor(serverName)
    return pairs instanceof Promise ? pairs.then((arrived) => this.#serverWith(arrived)) : this.#serverWith(pairs)
  }

  #serverWith(pairs: readonly KeyPair[]): Server {
    if (pairs.length === 0) throw new HandshakeError('no_certificate', 'ACME has obtained no certificate for this name')
    const known = this.#servers.get(pairs)
    if (known !== undefined) return known
    const { protocols, ticketKeys, portId } = this.#options
    const server = this.#createServer(pairs, this.#policy, protocols)
    // A resumed session skips the checks of a handshake, so it is good only where the same ones would be made.
    if (this.#policy.sessionTickets) ticketKeys.supply(server, [portId, this.#policy, pairs.map(({ cert }) => cert)])
    this.#servers.set(pairs, server)
    return server
  }

  /** The listener's policy is not for an authority, which has no client certificate. `Handshake` ends this connection before any HTTP. */
  async #challengeServer({ serverName }: ClientHello): Promise<Server> {
    const pair = serverName === undefined ? undefined : await this.#options.certificates.challengeFor?.(serverName)
    if (pair === undefined) throw new HandshakeError('tls', 'No ACME challenge is pending for this name')
    return this.#createServer([pair], {}, [ACME_PROTOCOL])
  }

  #createServer(pairs: readonly KeyPair[], policy: Policy, protocols: string[]): Server {
    const { clientCa, minVersion = '1.2', ciphers = defaultCiphers(), sessionTickets } = policy
    return createServer({
      cert: pairs.map(({ cert }) => cert),
      key: pairs.map(({ key }) => key),
      ca: clientCa,
      requestCert: clientCa !== undefined,
      rejectUnauthorized: true,
      ALPNProtocols: protocols,
      ...protocolOptions({ minVersion, ciphers }),
      // Renegotiation costs the server far more than the client, and could change the client's certificate.
      secureOptions: constants.SSL_OP_NO_RENEGOTIATION | (sessionTickets ? 0 : constants.SSL_OP_NO_TICKET),
      // Node's default comes from the command line, which need not be the same in every worker.
      sessionIdContext: 'sluice',
      sessionTimeout: SESSION_SECONDS,
      // Node's timeout restarts with every byte, so `Handshake` keeps the deadline instead.
      handshakeTimeout: LONGEST_TIMER_MS,
    })
      .on('secureConnection', (socket) => takeCallbacks(socket)?.secured(socket.setTimeout(0)))
      .on('tlsClientError', (error, socket) => takeCallbacks(socket)?.fail(toHandshakeError(error, socket)))
  }
}

/**
 * Node's ciphers, with AES-128 first in TLS 1.3, as Node has it in TLS 1.2. It comes with SHA-256, for which CPUs have
 * instructions, and a handshake hashes a lot. A list from `--tls-cipher-list` keeps the user's order.
 */
function defaultCiphers(): string[] {
  if (isGiven('tls-cipher-list')) return [DEFAULT_CIPHERS]
  const isPreferred = (name: string): number => Number(name === 'TLS_AES_128_GCM_SHA256')
  return DEFAULT_CIPHERS.split(':').sort((a, b) => isPreferred(b) - isPreferred(a))
}

function takeCallbacks(socket: TLSSocket): TlsCallbacks | undefined {
  // Node has no public way from a TLS socket to the one that it wraps.
  const tcp = (socket as TLSSocket & { _parent: Socket })._parent
  const callbacks = callbacksBySocket.get(tcp)
  callbacksBySocket.delete(tcp)
  return callbacks
}

function toHandshakeError(
  error: Error & { code?: string; reason?: string },
  { authorizationError }: TLSSocket,
): HandshakeError {
  // Node closes the socket on an untrusted certificate, and then reports only that the connection was closed.
  if (authorizationError) {
    return new HandshakeError('client_certificate', `The client's certificate is refused: ${authorizationError}`)
  }
  if (error.code === 'ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE') {
    return new HandshakeError('client_certificate', 'The client sent no certificate')
  }
  if (error.code === 'ECONNRESET' || error.code === 'EPIPE') {
    return new HandshakeError(
      'client_closed',
      'The client left during the TLS handshake; it may distrust the certificate',
    )
  }
  const reason = error.reason ?? error.code ?? error.message
  const subject = reason.includes('alert') ? 'The client ended the TLS handshake' : 'The TLS handshake failed'
  return new HandshakeError('tls', `${subject}: ${reason}`)
}
