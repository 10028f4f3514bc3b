// `@fastify/send` does not fit: it opens a file by its path after any check of ours, follows links out of the root,
// and knows neither precompressed files nor several ranges.

import { extname } from 'node:path'
import { contentType } from 'mime-types'
import { codingRanker } from '../../../http/accept-encoding.js'
import { Body } from '../../../http/body.js'
import { GatewayError } from '../../../http/gateway-error.js'
import { HeaderList } from '../../../http/header-list.js'
import { createResponse, type Handler, type HttpRequest, type HttpResponse, pathOf } from '../../../http/messages.js'
import { withOneLeadingSlash } from '../../../http/url-escapes.js'
import { matchInputOf } from '../../match.js'
import { readPath } from '../../request-path.js'
import { compileRewrite } from '../../rewrite.js'
import type { Route } from '../../route.js'
import type { OpenFile } from './open-file.js'
import { fileResponse } from './response.js'
import { currentRoot, type FoundFile, Missing, type Root } from './root.js'
import type { FilesSettings } from './settings.js'

type Coding = FilesSettings['precompressed'][number]
type Outcome = HttpResponse | Missing

const SUFFIXES: Record<Coding, string> = { br: '.br', zstd: '.zst', gzip: '.gz' }

const isMissing = (outcome: Outcome): outcome is Missing => outcome instanceof Missing

/** `upstream` gets what no file answers. */
export function createFileServer(settings: FilesSettings, route: Route, upstream: Handler | undefined): Handler {
  const { index, fallback, precompressed } = settings
  const rewrite = compileRewrite(route)
  const resolveRoot = currentRoot(settings.root)
  const acceptedCodings = codingRanker(precompressed)
  const hasPathTemplate = route.settings.rewrite?.path !== undefined
  const fallbackNames = typeof fallback === 'string' ? fallback.split('/').filter((name) => name !== '') : undefined

  /** The response for the request's own path. */
  async function lookUp(request: HttpRequest, root: Root): Promise<Outcome> {
    const input = matchInputOf(request)
    const { segments } = rewrite === undefined ? input.path : readPath(pathOf(rewrite.target(input)))
    const endsInSlash = segments.at(-1) === ''
    const names = endsInSlash ? segments.slice(0, -1) : segments
    const entry = await root.find(names)
    if (entry.kind === 'missing') return entry
    if (entry.kind === 'file') {
      return endsInSlash ? root.missing(names, 'is not a folder') : send(request, root, names, entry)
    }
    for (const name of index) {
      const page = await root.find([...names, name])
      if (page.kind !== 'file') continue
      // The page's relative links need the slash in the client's own path, unless `rewrite.path` asks for this folder.
      const needsSlash = !input.path.raw.endsWith('/') && !(hasPathTemplate && endsInSlash)
      return needsSlash ? redirectToFolder(request) : send(request, root, [...names, name], page)
    }
    return root.missing(names, 'is a folder with no index file')
  }

  async function sendFallback(request: HttpRequest, root: Root, names: string[]): Promise<Outcome> {
    const entry = await root.find(names)
    if (entry.kind === 'file') return send(request, root, names, entry)
    return entry.kind === 'missing' ? entry : root.missing(names, 'is a folder')
  }

  /** Tries again if a deploy has swapped the root meanwhile, since it may have removed the old release too. */
  async function inCurrentRoot(attempt: (root: Root) => Promise<Outcome>): Promise<Outcome> {
    const root = await resolveRoot()
    const outcome = await attempt(root)
    if (!isMissing(outcome)) return outcome
    const current = await resolveRoot()
    return current.path === root.path ? outcome : attempt(current)
  }

  /** Sends the original, or the precompressed sibling that the client likes best. */
  async function send(request: HttpRequest, root: Root, names: string[], original: FoundFile): Promise<Outcome> {
    const name = names.at(-1) as string
    let file: OpenFile | undefined
    let coding: Coding | undefined
    // A range is always taken from the original.
    const field = request.headers.has('range') ? undefined : request.headers.get('accept-encoding')
    const accepted = acceptedCodings(field)
    const siblings = await Promise.all(accepted.map((one) => root.find(names.with(-1, name + SUFFIXES[one]))))
    for (const [at, sibling] of siblings.entries()) {
      if (sibling.kind === 'file') file = await root.open(sibling)
      if (file === undefined) continue
      coding = accepted[at]
      break
    }
    file ??= await root.open(original)
    if (file === undefined) return root.missing(names, 'does not exist')
    request.context.file = `/${names.join('/')}${coding === undefined ? '' : SUFFIXES[coding]}`
    const type = contentType(extname(name)) || 'application/octet-stream'
    const response = fileResponse(request, { file, type, coding })
    if (precompressed.length > 0) response.headers.add('Vary', 'Accept-Encoding')
    return response
  }

  return async (request) => {
    const isRead = request.method === 'GET' || request.method === 'HEAD'
    if (upstream !== undefined && (!isRead || /websocket/i.test(request.upgrade ?? ''))) return upstream(request)
    if (!isRead) throw new GatewayError('method_not_allowed', { headers: { allow: 'GET, HEAD' } })

    const own = await inCurrentRoot((root) => lookUp(request, root))
    if (!isMissing(own)) return own
    if (upstream !== undefined) return upstream(request)
    if (fallbackNames === undefined) throw new GatewayError('no_file', { cause: own.reason })
    const page = await inCurrentRoot((root) => sendFallback(request, root, fallbackNames))
    if (isMissing(page)) throw new GatewayError('no_file', { cause: `${own.reason}, and the fallback ${page.reason}` })
    return page
  }
}

function redirectToFolder({ method, target, context }: HttpRequest): HttpResponse {
  // As it was routed: an interceptor may have taken a credential out of the query, which the next request needs too.
  const asked = context.routedTarget ?? target
  const path = pathOf(asked)
  const location = `${withOneLeadingSlash(path)}/${asked.slice(path.length)}`
  return createResponse(301, new HeaderList(['Location', location]), method === 'HEAD' ? undefined : Body.of(''))
}
