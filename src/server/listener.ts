import { METHODS } from 'node:http'
import { type AddressInfo, Server as NetServer } from 'node:net'
import Fastify from 'fastify'
import type { Address, ListenerSettings } from '../config/settings.js'
import { ListenError } from '../http/listen-error.js'
import { acceptRequest, createHttp1Server, onClientError } from './http1/http1-server.js'
import type { ServerState } from './server-state.js'

export interface Listener {
  address: Address
  stopAccepting(): void
  /** Frees what is left once the connections have closed. */
  dispose(): Promise<void>
}

/** Node's 511 overflows when many clients reconnect at once. The kernel lowers this to its own maximum. */
const BACKLOG = 4096

export async function startListener({ address }: ListenerSettings, state: ServerState): Promise<Listener> {
  const app = Fastify({
    serverFactory: (route) => createHttp1Server(state, route),
    clientErrorHandler: onClientError,
    // Fastify's router refuses some targets and decodes others, so all take one route and keep their `originalUrl`.
    rewriteUrl: () => '/',
    genReqId: () => '',
    exposeHeadRoutes: false,
  })
  // Fastify parses no body, and checks no content type, for a method that it believes to have none.
  for (const method of METHODS) app.addHttpMethod(method, { hasBody: false, overrideExisting: true })
  app.all('/', (request, reply) => {
    reply.hijack()
    acceptRequest(request.raw, reply.raw, request.originalUrl)
  })

  try {
    await app.listen({ host: address.host, port: address.port, backlog: BACKLOG })
  } catch (cause) {
    await app.close()
    throw new ListenError(address, 'server.listen', cause)
  }
  // From here on an error is one failed accept, for want of memory or descriptors. Unheard, it would end the process.
  app.server.on('error', () => {})
  const bound = app.server.address() as AddressInfo
  return {
    address: { host: bound.address, port: bound.port },
    // The HTTP server's own `close` would also cut responses that have ended but are still on their way out.
    stopAccepting: () => void NetServer.prototype.close.call(app.server),
    async dispose() {
      app.server.close()
      await app.close()
    },
  }
}
