import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { GatewayError } from '../../http/gateway-error.js'
import { createServer } from '../../http/node-http.js'
import { splitTimeout } from '../../time/node-timeouts.js'
import type { AcceptedConnection } from '../accepted-connection.js'
import type { ServerState } from '../server-state.js'
import { ClientConnection } from './client-connection.js'
import { ClientMessage } from './client-message.js'
import type { ParserError } from './refusals.js'

/** The largest size or time that Node's server takes. */
const INT32_MAX = 2 ** 31 - 1

const connections = new WeakMap<Duplex, ClientConnection>()

/** Node's HTTP/1.1 server, with all of its automatic responses turned off. */
export function createHttp1Server(state: ServerState, route: RequestListener): Server {
  const { limits, timeouts } = state.settings
  const server = createServer(
    {
      IncomingMessage: ClientMessage,
      requireHostHeader: false,
      maxHeaderSize: Math.min(Math.ceil(limits.headerSize), INT32_MAX),
      // Only the parser knows when a head begins, so this is the one timeout left to Node, which polls for it.
      headersTimeout: timeouts.headers > INT32_MAX ? 0 : splitTimeout(timeouts.headers).first,
      connectionsCheckingInterval: Math.ceil(Math.min(Math.max(timeouts.headers / 50, 5), 1000)),
      requestTimeout: 0,
      keepAliveTimeout: 0,
    },
    route,
  )
  return server.on('upgrade', acceptLastRequest).on('connect', acceptLastRequest)
}

/** Returns the function that starts HTTP/1.1 on a connection. It takes the place of the server's `connection` event. */
export function interceptConnections(
  server: Server,
  state: ServerState,
): (accepted: AcceptedConnection, refusal?: GatewayError) => void {
  const listeners = server.listeners('connection')
  server.removeAllListeners('connection')
  return (accepted, refusal) => {
    const { socket } = accepted
    socket.allowHalfOpen = true
    // The parser silently drops the fields beyond this count, where 0 is none. One over the limit is enough for a 431.
    const { headerCount } = state.settings.limits
    server.maxHeadersCount = headerCount < INT32_MAX / 4 ? headerCount + 1 : 0
    for (const listener of listeners) listener.call(server, socket)
    connections.set(socket, new ClientConnection(accepted, state, refusal))
    // A port accepts its sockets paused, and a handshake pauses one to put its first bytes back.
    socket.resume()
  }
}

export function acceptRequest(incoming: IncomingMessage, outgoing: ServerResponse, target: string): void {
  connections.get(incoming.socket)?.accept(incoming as ClientMessage, outgoing, target)
}

function acceptLastRequest(incoming: IncomingMessage, socket: Duplex, earlyBytes: Buffer): void {
  connections.get(socket)?.acceptLast(incoming as ClientMessage, earlyBytes)
}

export function onClientError(error: Error, socket: Duplex): void {
  const connection = connections.get(socket)
  if ((error as ParserError).code === 'ERR_HTTP_REQUEST_TIMEOUT') connection?.onSlowHead(error)
  else connection?.onError(error)
}
