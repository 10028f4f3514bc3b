import { CacheMeter } from '../interceptors/cache/metrics.js'
import type { CacheSettings } from '../interceptors/cache/settings.js'
import { CacheStore } from '../interceptors/cache/store.js'
import { LazyCode } from '../interceptors/lazy-code.js'
import type { Link } from './build-context.js'
import type { ChainPlan } from './chain.js'
import type { KeptUpstream } from './keep-upstream.js'
import type { ResourceRegistry } from './resource-registry.js'
import type { UpstreamConfig } from './settings.js'
import { totalTimeout } from './total-timeout.js'

const code = new LazyCode(() => import('../interceptors/cache/index.js'))

export const cacheOf = ({ cache }: ChainPlan): CacheSettings | undefined => (cache === 'off' ? undefined : cache)

/** The size of the upstream's store: 0 unless it or any of its routes has a cache. */
export function cacheSizeOf(settings: UpstreamConfig, routes: readonly ChainPlan[]): number {
  return routes.reduce((most, chain) => Math.max(most, cacheOf(chain)?.maxSize ?? 0), cacheOf(settings)?.maxSize ?? 0)
}

export function cacheStoreFor(
  settings: UpstreamConfig,
  serviceId: symbol,
  maxSize: number,
  resources: ResourceRegistry,
): CacheStore | undefined {
  if (maxSize === 0) return undefined
  resources.keep('cache code', undefined, () => code)
  // The cache is dropped when the service or the gateway's identity changes. All else is part of each cache key.
  const { name, host, auth, tls } = settings
  const source = { serviceId, host, auth, tls, maxSize }
  return resources.keep<CacheStore>(
    `cache ${name}`,
    source,
    (old) => new CacheStore(maxSize, old?.meter ?? new CacheMeter()),
  )
}

/** A chain with no cache of its own still invalidates what the others have stored. */
export function caching(store: CacheStore | undefined, chain: ChainPlan, { upstream, baseUrls }: KeptUpstream): Link[] {
  if (store === undefined) return []
  const { name, clock } = upstream
  const settings = cacheOf(chain)
  const { timeouts } = chain
  const deadline = totalTimeout(timeouts.total, clock)
  return [
    {
      name: 'cache',
      run:
        settings &&
        code.defer(({ cache, CacheKeys }) =>
          cache(settings, { store, keys: new CacheKeys(chain), clock, upstream: name, timeouts, deadline }),
        ),
      dryRun: 'skip',
      assumption: 'taken to miss',
    },
    {
      name: 'cache invalidation',
      run: code.defer(({ invalidation, CacheKeys }) => invalidation(store, new CacheKeys(chain), baseUrls)),
      dryRun: 'skip',
    },
  ]
}
