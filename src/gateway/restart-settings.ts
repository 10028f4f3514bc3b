import { isDeepStrictEqual } from 'node:util'
import type { Config, ListenerSettings } from '../config/settings.js'
import { isMapping } from '../config/written.js'

/** What a reload applies. Anything else needs a restart, so no setting is ever ignored in silence. */
const LIVE = new Set([
  'upstreams',
  'routes',
  'sources',
  'redis',
  'tracing',
  'admin.token',
  'log.level',
  'log.access',
  'server.trustedProxies',
  'server.limits.bodySize',
  'server.limits.connections',
  'server.limits.streams',
  'server.timeouts.idle',
  'server.timeouts.stall',
  'server.shutdown',
])

export interface Applicable {
  /** The wanted config, except that what needs a restart is as it runs. */
  config: Config
  /** The names of those settings, where they differ. */
  needsRestart: string[]
}

export function applicablePart(running: Config, wanted: Config): Applicable {
  const needsRestart: string[] = []
  function choose(old: unknown, next: unknown, path: string[]): unknown {
    const name = path.join('.')
    if (LIVE.has(name)) return next
    if (isMapping(old) && isMapping(next) && path.at(-1) !== 'listen') {
      const keys = Object.keys({ ...old, ...next })
      return Object.fromEntries(keys.map((key) => [key, choose(old[key], next[key], [...path, key])]))
    }
    const kept = name === 'server.listen' ? withNewTls(running.server.listen, wanted.server.listen) : old
    if (!isDeepStrictEqual(kept, next)) needsRestart.push(name)
    return kept
  }
  return { config: choose(running, wanted, []) as Config, needsRestart }
}

/** Certificates are renewed even while another change to the listeners waits for its restart. */
function withNewTls(running: ListenerSettings[], wanted: ListenerSettings[]): ListenerSettings[] {
  const unmatched = [...wanted]
  return running.map((listener) => {
    // Several can have the port 0.
    const index = unmatched.findIndex(({ address }) => isDeepStrictEqual(address, listener.address))
    const tls = index < 0 ? undefined : unmatched.splice(index, 1)[0]?.tls
    return listener.tls && tls ? { ...listener, tls } : listener
  })
}
