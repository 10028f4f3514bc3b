import type { Socket } from 'node:net'
import Fastify, { type FastifyInstance } from 'fastify'
import { NO_SCHEMAS } from '../http/no-schemas.js'
import { METHODS } from '../http/node-http.js'
import { peerOf } from './accepted-connection.js'
import { Handshake, type ListenerContext } from './handshake.js'
import { acceptRequest, createHttp1Server, interceptConnections, onClientError } from './http1/http1-server.js'
import { OpenConnections } from './open-connections.js'
import { haveSameProtocols } from './ports.js'
import type { ServerState } from './server-state.js'
import { httpsPortOf, type ListenerSettings } from './settings.js'
import { acmeNamesOf } from './tls/acme-names.js'
import { FileCertificates } from './tls/file-certificates.js'
import { ListenerCertificates } from './tls/issued-certificates.js'
import { TlsTerminator } from './tls/terminator.js'

/** Speaks the protocols of one entry of `server.listen`, on the connections that one of its ports accepts. */
export interface Listener {
  readonly connections: OpenConnections
  /** `portName` is for the log. */
  accept(socket: Socket, portName: string): void
  /** Whether `configure` can apply these settings. If not, they need a new listener. */
  canConfigure(settings: ListenerSettings): boolean
  /** Takes the name and the redirect, and gives new connections the `tls` of these settings. */
  configure(settings: ListenerSettings): void
  /** Closes each connection once it is idle, and resolves when the last has closed. Call it once. */
  close(): Promise<void>
}

/** ALPN ids, in order of preference. A client that offers none of the listener's is refused (RFC 7301, 3.2). */
const HTTP1_IDS = ['http/1.1', 'http/1.0']

export async function createListener(
  settings: ListenerSettings,
  portId: number,
  state: ServerState,
): Promise<Listener> {
  const { protocol, tls, proxyProtocol } = settings
  const speaksHttp2 = protocol === 'h2c' || (protocol === 'auto' && tls !== undefined)
  const http2 = speaksHttp2 ? await import('./http2/client-session.js') : undefined
  const app = await createApp(state)
  const connections = new OpenConnections(state.connectionLimit)
  const files = new FileCertificates(tls?.certificates ?? [])
  const certificates = new ListenerCertificates(files, state.issuedCertificates)
  const protocols = speaksHttp2 ? ['h2', ...HTTP1_IDS] : HTTP1_IDS
  const context: ListenerContext = {
    name: settings.name,
    httpsPort: httpsPortOf(settings),
    hostnames: settings.gatewayApi?.hostnames,
    connections,
    proxyProtocol,
    terminator: tls && new TlsTerminator({ certificates, protocols, ticketKeys: state.ticketKeys, portId }, tls),
    serveHttp1: interceptConnections(app.server, state),
    serveHttp2: http2 && ((accepted) => void new http2.ClientSession(accepted, state)),
  }
  return {
    connections,
    accept(tcp, portName) {
      const countsAddresses = state.settings.limits.connectionsPerIp < Infinity
      if (proxyProtocol || tls || http2 || countsAddresses) new Handshake(tcp, portName, context, state).start()
      else context.serveHttp1({ socket: tcp, tcp, peer: peerOf(tcp, context), connections })
    },
    canConfigure: (next) => haveSameProtocols(settings, next),
    configure(next) {
      context.name = next.name
      context.httpsPort = httpsPortOf(next)
      context.hostnames = next.gatewayApi?.hostnames
      if (next.tls === undefined) return
      files.update(next.tls.certificates)
      certificates.setAcmeNames(acmeNamesOf(next.tls))
      context.terminator?.setPolicy(next.tls)
    },
    async close() {
      await connections.drain()
      // Only now: the HTTP server's `close` also cuts responses that have ended but are still being sent.
      app.server.close()
      await app.close()
    },
  }
}

/** The Fastify app that serves HTTP/1.1. Its server never binds a port: it is handed its sockets. */
async function createApp(state: ServerState): Promise<FastifyInstance> {
  const app = Fastify({
    serverFactory: (route) => createHttp1Server(state, route),
    clientErrorHandler: onClientError,
    // Fastify's router refuses some targets and decodes others, so all take one route and keep their `originalUrl`.
    rewriteUrl: () => '/',
    genReqId: () => '',
    exposeHeadRoutes: false,
    schemaController: NO_SCHEMAS,
  })
  // Fastify parses no body, and checks no content type, for a method that it believes to have none.
  for (const method of METHODS) app.addHttpMethod(method, { hasBody: false, overrideExisting: true })
  app.all('/', (request, reply) => {
    reply.hijack()
    acceptRequest(request.raw, reply.raw, request.originalUrl)
  })
  await app.ready()
  // Node's server starts to enforce `headersTimeout` on this event.
  app.server.emit('listening')
  return app
}
