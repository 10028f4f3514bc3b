import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { whyNotLocal } from './access.js'
import { buildPage, type Page } from './page.js'
import type { StatusBoard } from './status/status.js'

const WAY_IN = 'To see it from elsewhere, set admin.token, such as admin: { token: "${ADMIN_TOKEN}" }.'

/** Adds `/status` and `/`. When there is a token, the listener has asked for it already. */
export function addStatusEndpoints(app: FastifyInstance, board: StatusBoard, needsToken: () => boolean): void {
  async function onRequest({ socket, headers }: FastifyRequest, reply: FastifyReply): Promise<unknown> {
    const reason = needsToken() ? undefined : whyNotLocal(socket.remoteAddress ?? '', headers)
    return reason && reply.code(403).send(`The status is for requests from this machine, and ${reason}. ${WAY_IN}\n`)
  }

  app.get<{ Querystring: Record<string, unknown> }>('/status', { onRequest }, async ({ query }, reply) => {
    const { search = '', offset = '0' } = query
    if (typeof search !== 'string' || !/^\d+$/.test(String(offset))) {
      return reply.code(400).send('/status takes one search, which is text, and one offset, which is a whole number.\n')
    }
    return board.read({ search, offset: Number(offset) })
  })

  let page: Page | undefined
  app.get('/', { onRequest }, async (_, reply) => {
    page ??= await buildPage()
    return reply.type('text/html; charset=utf-8').header('content-security-policy', page.policy).send(page.html)
  })
}
