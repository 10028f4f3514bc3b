import { lookup as systemLookup } from 'node:dns'
import { connect as connectTcp, isIP, type LookupFunction, type Socket } from 'node:net'
import { checkServerIdentity, connect as connectTls, createSecureContext, type SecureContext } from 'node:tls'
import type { Address, TlsSettings } from '../config/settings.js'
import { AttemptError } from '../http/attempt-error.js'
import type { Cancellation } from '../http/cancellation.js'
import type { ErrorCode } from '../http/error-codes.js'

const KEEP_ALIVE_PROBE_MS = 60_000

/** `localhost` is both loopback addresses, whatever the hosts file says (RFC 6761, 6.3). */
const lookup: LookupFunction = (name, options, callback) => {
  if (name !== 'localhost') return systemLookup(name, options, callback)
  process.nextTick(callback, null, [
    { address: '127.0.0.1', family: 4 },
    { address: '::1', family: 6 },
  ])
}

export function dialTcp({ host, port }: Address, cancellation: Cancellation): Promise<Socket> {
  const socket = connectTcp({
    host,
    port,
    lookup,
    autoSelectFamily: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_PROBE_MS,
  })
  return whenReady(socket, 'connect', cancellation, ({ syscall }) =>
    syscall === 'getaddrinfo' ? 'dns_error' : 'connect_failed',
  )
}

/** Secures sockets to one server, resuming its last session to spare both sides a full handshake. */
export class TlsClient {
  readonly #name: string
  readonly #insecure: boolean
  readonly #context: SecureContext
  #session: Buffer | undefined

  constructor(host: string, { ca, cert, key, serverName = host, insecure }: TlsSettings) {
    this.#name = serverName
    this.#insecure = insecure
    this.#context = createSecureContext({ ca, cert, key })
  }

  secure(plain: Socket, protocols: string[], cancellation: Cancellation): Promise<Socket> {
    const socket = connectTls({
      socket: plain,
      secureContext: this.#context,
      // An address is no server name (RFC 6066, 3), though a certificate may be for one.
      servername: isIP(this.#name) === 0 ? this.#name : undefined,
      checkServerIdentity: (_, certificate) => checkServerIdentity(this.#name, certificate),
      rejectUnauthorized: !this.#insecure,
      ALPNProtocols: protocols,
      session: this.#session,
    })
    socket.on('session', (session) => {
      this.#session = session
    })
    return whenReady(socket, 'secureConnect', cancellation, () => {
      this.#session = undefined
      return 'tls_error'
    })
  }
}

/** The socket once it has emitted `event`. A failure or a cancellation before that destroys it. */
function whenReady(
  socket: Socket,
  event: string,
  cancellation: Cancellation,
  codeOf: (error: NodeJS.ErrnoException) => ErrorCode,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const giveUp = (reason: Error): void => {
      cancellation.unsubscribe(giveUp)
      socket.destroy()
      reject(reason)
    }
    const onError = (cause: Error): void => giveUp(new AttemptError(codeOf(cause), { written: false, cause }))
    socket.on('error', onError).once(event, () => {
      cancellation.unsubscribe(giveUp)
      // Node reports a TLS alert without closing the socket, and the close that follows would hide the cause.
      socket.off('error', onError).on('error', (error) => socket.destroy(error))
      resolve(socket)
    })
    cancellation.subscribe(giveUp)
  })
}
