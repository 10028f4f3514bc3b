import { lookup as systemLookup } from 'node:dns'
import { connect as connectTcp, type LookupFunction, type Socket } from 'node:net'
import type { Address } from '../config/settings.js'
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

/** Where a socket leads. */
export type SocketAddress = Address

export function dialSocket({ host, port }: SocketAddress, cancellation: Cancellation): Promise<Socket> {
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

/** The socket once it has emitted `event`. A failure or a cancellation before that destroys it. */
export function whenReady(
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
