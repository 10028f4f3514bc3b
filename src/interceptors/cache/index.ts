// What a chain needs of the cache. It is imported only for a config that has one.
export { cache } from './cache.js'
export { invalidation } from './invalidation.js'
export { CacheKeys } from './lookup.js'
