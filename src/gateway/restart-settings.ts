import { isDeepStrictEqual } from 'node:util'
import type { Config } from '../config/settings.js'
import { isMapping } from '../config/written.js'

/** What a reload applies. Anything else needs a restart, so no setting is ever ignored in silence. */
const LIVE = new Set([
  'upstreams',
  'routes',
  'sources',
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
    if (!isDeepStrictEqual(old, next)) needsRestart.push(name)
    return old
  }
  return { config: choose(running, wanted, []) as Config, needsRestart }
}
