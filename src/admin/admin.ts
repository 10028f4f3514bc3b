import type { AddressInfo } from 'node:net'
import { type FastifyInstance, fastify } from 'fastify'
import type { Address, AdminSettings } from '../config/settings.js'
import { ListenError } from '../http/listen-error.js'
import type { MetricsSource } from '../telemetry/metrics.js'

const REQUEST_TIMEOUT_MS = 10_000

export interface AdminOptions {
  settings: AdminSettings
  metrics: MetricsSource
  /** Whether the gateway should be sent traffic. */
  isReady(): boolean
}

export interface Admin {
  /** With the port that the system chose, if it was asked to. */
  address: Address
  close(): Promise<void>
}

/** Starts the read-only listener for metrics and probes. */
export async function startAdmin(options: AdminOptions): Promise<Admin> {
  const { listen } = options.settings
  // Nothing here is worth waiting for, so no scraper can hold up a shutdown.
  const app = fastify({ forceCloseConnections: true, requestTimeout: REQUEST_TIMEOUT_MS })
  addEndpoints(app, options)
  try {
    await app.listen({ host: listen.host, port: listen.port })
  } catch (cause) {
    await app.close()
    throw new ListenError(listen, 'admin.listen', cause)
  }
  const { port } = app.server.address() as AddressInfo
  return { address: { host: listen.host, port }, close: () => app.close() }
}

function addEndpoints(app: FastifyInstance, options: AdminOptions): void {
  const { metrics } = options
  app.addHook('onRequest', async (request, reply) => {
    reply.header('cache-control', 'no-store')
    if (request.method === 'GET' || request.method === 'HEAD') return
    return reply.code(405).header('allow', 'GET, HEAD').send('The admin listener is read-only.\n')
  })
  app.get('/metrics', async (_, reply) => reply.type(metrics.contentType).send(await metrics.render()))
  app.get('/healthz', async () => 'ok\n')
  app.get('/readyz', async (_, reply) => (options.isReady() ? 'ready\n' : reply.code(503).send('not ready\n')))
  app.setNotFoundHandler(async (_, reply) =>
    reply.code(404).send('This is the admin listener. It has /metrics, /healthz and /readyz.\n'),
  )
}
