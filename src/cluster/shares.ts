import { ConfigError } from '../config/config-error.js'
import { allChains } from '../routing/settings.js'
import { tooSmallFor, vitalLimits } from '../schema/checks/workers.js'
import type { Config } from '../schema/root.js'
import type { WorkerConfig } from './calls.js'

/** Settings are shared within a config, and with the next one. Each object must be divided only once. */
const divided = new WeakSet<object>()

function undivided<T extends object>(objects: T[]): T[] {
  return objects.filter((object) => !divided.has(object) && divided.add(object))
}

/** Reduces each limit in a worker's own copy of the config to its share. The shares of all workers sum to the limit. */
export function takeShare(config: WorkerConfig, index: number, workers: number): WorkerConfig {
  const share = (limit: number): number =>
    limit === Infinity ? limit : Math.floor(limit / workers) + (index < limit % workers ? 1 : 0)
  for (const limits of undivided([config.server.limits])) limits.connections = share(limits.connections)
  for (const buffers of undivided([config.server.limits.buffers])) buffers.bytes = share(buffers.bytes)
  for (const pool of undivided(Object.values(config.upstreams).map((upstream) => upstream.pool))) {
    for (const key of ['maxConnections', 'maxPerTarget', 'maxIdle', 'maxPending'] as const) pool[key] = share(pool[key])
  }
  const chains = allChains(config)
  for (const cache of undivided(chains.flatMap(({ cache }) => (typeof cache === 'object' ? cache : [])))) {
    cache.maxSize = share(cache.maxSize)
  }
  for (const budget of undivided(chains.map((chain) => chain.retry.budget))) {
    const floor = budget.minPerSecond
    budget.minPerSecond = Number.isInteger(floor) && floor >= workers ? share(floor) : floor / workers
  }
  return config
}

/**
 * Throws if a limit is too small for the running workers. A reloaded config may have been checked for another number.
 */
export function requireShareable(config: Config, workers: number): void {
  const problems = vitalLimits(config, workers).map(({ path, limit }) => ({
    position: config.sources.locate(path),
    setting: path.join('.'),
    message: `${tooSmallFor(workers, limit)} and restart`,
  }))
  if (problems.length > 0) throw new ConfigError(problems)
}
