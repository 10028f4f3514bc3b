import { flag } from '../../../config/kinds/basic.js'
import { dictionary } from '../../../config/kinds/collections.js'
import { group } from '../../../config/kinds/group.js'
import { size } from '../../../config/kinds/size.js'
import { upstreamName } from '../../../config/kinds/upstream-name.js'
import { pathTemplate } from '../../../config/kinds/uri.js'
import type { ValueOf } from '../../../config/setting.js'
import { checked, defaulted, required } from '../../../config/setting.js'
import type { Handler } from '../../../http/messages.js'
import { withUserAgent } from '../../../interceptors/edits/user-agent.js'
import { LazyCode } from '../../../interceptors/lazy-code.js'
import type { ChainFactory } from '../../chain-factory.js'
import type { Route } from '../../route.js'
import { compileTarget } from '../../target-template.js'
import { defineAction } from '../definition.js'

const code = new LazyCode(() => import('./aggregate.js'))

const partSettings = group({
  upstream: required(upstreamName, 'One of `upstreams`.'),
  path: required(pathTemplate, 'The path and query to GET: an RFC 6570 template over the path variables.'),
  optional: defaulted(flag, false, 'Makes the part `null` when it fails, where otherwise the request fails.'),
  maxSize: defaulted(size({ min: 1, max: 256 * 1024 * 1024 }), '8MiB', 'The largest body, also after decompression.'),
})

const aggregateSettings = checked(dictionary(partSettings), (parts, at) => {
  if (Object.keys(parts).length === 0) at.report('has no part; add one, such as user: { upstream: users, path: /me }')
})

type PartSettings = ValueOf<typeof partSettings>

/** Calls all parts at once, and answers with one JSON object, or with the first failure of a required part. */
export const aggregate = defineAction({
  name: 'aggregate',
  description: 'Calls these parts together, and answers with one JSON object that has their names.',
  role: 'compose',
  settings: aggregateSettings,
  calls: (parts) =>
    Object.entries(parts).map(([key, part]) => ({ upstream: part?.upstream, key, optional: part?.optional })),
  ignores: { keys: ['rewrite'], reason: 'where each part has its own path' },
  load: code.prepare,
  create: createAggregate,
})

function createAggregate(settings: Record<string, PartSettings>, route: Route, chains: ChainFactory): Handler {
  const parts = route.settings.calls.map((call) => {
    const part = settings[call.key] as PartSettings
    const { handler: forward } = chains.forward(route.settings, call)
    const handler: Handler = (request) => {
      withUserAgent(request.headers, call.chain.headers.request)
      return forward(request)
    }
    return { ...part, name: String(call.key), expand: compileTarget(part.path), handler }
  })

  return code.defer(({ aggregating }) => aggregating(parts, route))
}
