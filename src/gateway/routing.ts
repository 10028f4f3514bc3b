import type { ChainSettings, Config, RouteSettings, RouteUpstream } from '../config/settings.js'
import type { Handler } from '../http/messages.js'
import { createRouter } from '../routing/router.js'
import type { Log } from '../telemetry/log.js'
import type { MeteredUpstream } from '../telemetry/upstream-meter.js'
import { localChain } from '../template/chain.js'
import { Template } from '../template/template.js'
import type { Clock } from '../time/clock.js'

/** What a config makes of a request: its route table, and the templates behind it. */
export interface Routing {
  handler: Handler
  upstreams: MeteredUpstream[]
  /** Closes the pools. */
  close(): Promise<void>
}

export function buildRouting(config: Config, clock: Clock, log: Log): Routing {
  const options = { clock, log, maxHeaderSize: config.server.limits.headerSize }
  const templates = new Map<string, Template>()
  for (const settings of Object.values(config.upstreams)) templates.set(settings.name, new Template(settings, options))

  // A resolved config names only upstreams that exist, and gives a chain to each route that has none.
  const handler = createRouter(config.routes, {
    forward(_route: RouteSettings, choice: RouteUpstream) {
      const template = templates.get(choice.name) as Template
      const { baseUrls, preservesHost } = template.upstream
      return { handler: template.derive(choice.chain), baseUrls, preservesHost }
    },
    local: (route: RouteSettings, action: Handler) => localChain(route.chain as ChainSettings, action),
  })

  const all = [...templates.values()]
  return {
    handler,
    upstreams: all.map((template) => template.upstream),
    async close() {
      await Promise.all(all.map((template) => template.close()))
    },
  }
}
