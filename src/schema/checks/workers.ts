import type { Place, SettingPath } from '../../config/place.js'
import { upstreamsOf } from '../../template/settings.js'
import type { Config } from '../root.js'

export interface SharedLimit {
  path: SettingPath
  limit: number
}

/** The limits that are divided among workers, where a share of zero would stop a worker from serving: those `below` a number. */
export function vitalLimits(config: Config, below = Infinity): SharedLimit[] {
  const ofPools = upstreamsOf(config)
    .filter(({ pool }) => Math.min(pool.maxConnections, pool.maxPerTarget) < below)
    .flatMap(({ name, pool }) =>
      (['maxConnections', 'maxPerTarget'] as const)
        .filter((key) => key === 'maxConnections' || pool[key] !== pool.maxConnections)
        .map((key) => ({ path: ['upstreams', name, 'pool', key], limit: pool[key] })),
    )
  const ofServer = { path: ['server', 'limits', 'connections'], limit: config.server.limits.connections }
  return [ofServer, ...ofPools].filter(({ limit }) => limit < below)
}

export function tooSmallFor(workers: number, limit: number): string {
  return `${limit} cannot be shared among ${workers} workers; raise it to ${workers}, or lower server.workers`
}

export function checkWorkers(config: Config, at: Place): void {
  const { workers } = config.server
  // `auto` takes no more workers than the limits allow.
  if (workers === 'auto') return
  for (const { path, limit } of vitalLimits(config, workers)) {
    at.child(...path).report(tooSmallFor(workers, limit))
  }
}
