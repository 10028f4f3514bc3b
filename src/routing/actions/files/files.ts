import type { Stated } from '../../../config/setting.js'
import type { Handler } from '../../../http/messages.js'
import { compileRules } from '../../../interceptors/errors/rule.js'
import { LazyCode } from '../../../interceptors/lazy-code.js'
import { matchInputOf } from '../../match.js'
import type { Route } from '../../route.js'
import { defineAction, type RouteHandler, type StatedCall } from '../definition.js'
import { createForward } from '../forward/forward.js'
import { type FilesSettings, filesSettings } from './settings.js'

const code = new LazyCode(() => import('./serve.js'))

/** Serves the files below a folder. */
export const files = defineAction({
  name: 'files',
  description: 'Serves the files below a folder.',
  role: 'compose',
  settings: filesSettings,
  holdsNoSecrets: true,
  calls: fallbackCalls,
  ignores: {
    keys: ['retry', 'cache'],
    reason: 'unless its fallback is an upstream',
    when: (settings) => fallbackCalls(settings).length === 0,
  },
  advice: {
    no_file: {
      causes: 'The file does not exist, is a dotfile, or is a link that leaves the root; or a prefix was not stripped.',
      lookAt: 'The cause, which has the path that was looked for on the disk.',
      settings: ['files.root', 'files.index', 'files.fallback', 'rewrite.prefix'],
    },
    forbidden: { settings: ['files.root'] },
  },
  load: code.prepare,
  create(settings, route, chains, destinations) {
    const upstream =
      typeof settings.fallback === 'object'
        ? fallbackUpstream(route, createForward(route, chains, destinations))
        : undefined
    return code.defer(({ createFileServer }) => createFileServer(settings, route, upstream))
  },
})

function fallbackCalls({ fallback }: Stated<FilesSettings>): StatedCall[] {
  return typeof fallback === 'object' ? [{ upstream: fallback.upstream, key: 'fallback', isFallback: true }] : []
}

/** Forwards as a route with `upstream` does. */
function fallbackUpstream(route: Route, forward: RouteHandler): Handler {
  const rules = compileRules(route.settings.chain?.errors ?? [])
  return async (request) => {
    const response = await forward(request, matchInputOf(request))
    const { error } = response
    // The route's rules only see thrown errors, so a failure that the upstream's chain has rendered is thrown again.
    if (error === undefined || !rules.some((rule) => rule.matchesError(error, request))) return response
    response.body?.cancel()
    throw error
  }
}
