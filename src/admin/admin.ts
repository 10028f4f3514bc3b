import type { Server } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import { type FastifyInstance, type FastifyReply, type FastifyRequest, fastify } from 'fastify'
import type { Address } from '../config/kinds/network.js'
import { ListenError } from '../http/listen-error.js'
import { NO_SCHEMAS } from '../http/no-schemas.js'
import { CONTENT_TYPE } from '../telemetry/exposition.js'
import type { MetricsSource } from '../telemetry/metrics.js'
import { Alarm } from '../time/alarm.js'
import { type Clock, systemClock } from '../time/clock.js'
import { hasToken, whyNotLocal } from './access.js'
import { LongAnswers } from './long-answers.js'
import { buildPage, type Page } from './page.js'
import { type StatusReporter, statusJson } from './status/status.js'

const FIRST_REQUEST_MS = 10_000
/** Longer than the usual scrape intervals. */
const NEXT_REQUEST_MS = 72_000
const PROBES = new Set<string | undefined>(['/healthz', '/readyz'])
const CHALLENGES = ['Basic realm="Sluice: any user name, and admin.token as the password"', 'Bearer realm="Sluice"']
const TOKEN_NEEDED = 'This needs admin.token: as "Authorization: Bearer TOKEN", or as the password of any user name.\n'
const TOKEN_HINT = 'To see it from elsewhere, set admin.token, such as admin: { token: "${ADMIN_TOKEN}" }.'

export interface AdminOptions {
  listen: Address
  /** The current token; a reload may change it. */
  token(): string | undefined
  metrics: MetricsSource
  reporter: StatusReporter
  /** Whether the gateway should be sent traffic. */
  isReady(): boolean
  clock: Clock
}

export interface Admin {
  /** With the port that the system chose, if it was asked to. */
  address: Address
  close(): Promise<void>
}

/** Starts the read-only listener for metrics, probes and the status. */
export async function startAdmin(options: AdminOptions): Promise<Admin> {
  const { listen } = options
  // Connections are cut on close, so that no scraper can hold up a shutdown.
  const app = fastify({ forceCloseConnections: true, schemaController: NO_SCHEMAS })
  closeUnusedConnections(app.server)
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

/** Replaces Node's timeouts, which after a pause of the process would cut off a probe whose request is waiting. */
function closeUnusedConnections(server: Server): void {
  const alarms = new WeakMap<Socket, Alarm>()
  server.headersTimeout = server.requestTimeout = server.keepAliveTimeout = 0
  server.on('request', ({ socket }) => alarms.get(socket)?.ringIn(NEXT_REQUEST_MS))
  server.on('connection', (socket) => {
    const alarm = new Alarm(systemClock, () => socket.destroy())
    alarms.set(socket, alarm)
    alarm.ringIn(FIRST_REQUEST_MS)
    socket.once('close', () => alarm.dispose())
  })
}

function addEndpoints(app: FastifyInstance, options: AdminOptions): void {
  const { metrics } = options
  const answers = new LongAnswers(options.clock)
  app.addHook('onRequest', async (request, reply) => {
    reply.header('cache-control', 'no-store').header('x-content-type-options', 'nosniff')
    if (request.method === 'GET' || request.method === 'HEAD') return
    return reply.code(405).header('allow', 'GET, HEAD').send('The admin listener is read-only.\n')
  })
  app.addHook('onRequest', async (request, reply) => {
    const token = options.token()
    if (token === undefined || PROBES.has(request.routeOptions.url)) return
    if (hasToken(request.headers.authorization, token)) return
    return reply.code(401).header('www-authenticate', CHALLENGES).send(TOKEN_NEEDED)
  })
  addStatusEndpoints(app, answers, options.reporter, () => options.token() !== undefined)
  app.get('/metrics', (_, reply) => answers.send(reply, CONTENT_TYPE, () => metrics.render()))
  app.get('/healthz', async () => 'ok\n')
  app.get('/readyz', async (_, reply) => (options.isReady() ? 'ready\n' : reply.code(503).send('not ready\n')))
  app.setNotFoundHandler(async (_, reply) =>
    reply
      .code(404)
      .send('This is the admin listener. It has the status page at /, and /status, /metrics, /healthz and /readyz.\n'),
  )
}

/**
 * Adds `/status` and `/`. With a token, the hook above has checked it already; without one, only local requests pass.
 */
function addStatusEndpoints(
  app: FastifyInstance,
  answers: LongAnswers,
  reporter: StatusReporter,
  needsToken: () => boolean,
): void {
  async function onRequest({ socket, headers }: FastifyRequest, reply: FastifyReply): Promise<unknown> {
    const reason = needsToken() ? undefined : whyNotLocal(socket.remoteAddress ?? '', headers)
    return (
      reason && reply.code(403).send(`The status is for requests from this machine, and ${reason}. ${TOKEN_HINT}\n`)
    )
  }

  app.get<{ Querystring: Record<string, unknown> }>('/status', { onRequest }, async ({ query }, reply) => {
    const { search = '', offset = '0' } = query
    if (typeof search !== 'string' || !/^\d+$/.test(String(offset))) {
      return reply.code(400).send('/status takes one search, which is text, and one offset, which is a whole number.\n')
    }
    const routeQuery = { search, offset: Number(offset) }
    return answers.send(reply, 'application/json; charset=utf-8', async () =>
      statusJson(await reporter.read(routeQuery)),
    )
  })

  let page: Page | undefined
  app.get('/', { onRequest }, async (_, reply) => {
    page ??= await buildPage()
    return reply.type('text/html; charset=utf-8').header('content-security-policy', page.policy).send(page.html)
  })
}
