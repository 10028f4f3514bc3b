import { defineInterceptor, type IdentityTrait, type Traits } from '../definition.js'
import { LazyCode } from '../lazy-code.js'
import { rateLimitSettings } from './settings.js'

const code = new LazyCode(() => import('./rate-limit.js'))

/** For a key that another interceptor provides: the trait and the name of that interceptor, and what the key is. */
function providerOf(key = ''): { trait: IdentityTrait; name: string; noun: string } | undefined {
  if (key.startsWith('jwt.')) return { trait: 'setsClaims', name: 'jwt', noun: 'a claim' }
  return key === 'auth.user' ? { trait: 'setsUser', name: 'basicAuth', noun: 'a user' } : undefined
}

/** Lets each key make `limit` requests in the time `per`, and tells it when to come back after that. */
export const rateLimit = defineInterceptor({
  name: 'rateLimit',
  description: 'Limits how many requests a client may make.',
  role: 'policy',
  settings: rateLimitSettings,
  create: (settings, context) =>
    code.interceptor(context, ({ createRateLimit }, late) => createRateLimit(settings, late)),
  dryRun: { standIn: (settings, _, context) => code.defer(({ asFirstRequest }) => asFirstRequest(settings, context)) },
  assumption: () => 'taken to have room',
  // A limit that never sees a claim or a user would silently count by address.
  check({ key }, { at, mayPass }) {
    const provider = providerOf(key)
    if (provider === undefined || mayPass(provider.trait)) return
    const { name, noun } = provider
    at.report(`rateLimit counts by ${noun}, but no ${name} reads one here; add a ${name} before it`)
  },
  checkOrder({ key }, later, earlier) {
    const provider = providerOf(key)
    const provides = (traits: Traits): boolean => provider !== undefined && traits[provider.trait] === true
    return {
      mustFollow: earlier.some(provides) ? -1 : later.findIndex(provides),
      complaint: `rateLimit counts by ${provider?.noun}, but comes before ${provider?.name}`,
    }
  },
  advice: {
    rate_limited: {
      causes: 'The client is over its limit, or many clients share one key.',
      lookAt: "The client's address in the log: a load balancer that is not trusted counts as one client.",
      settings: ['rateLimit.limit', 'rateLimit.burst', 'rateLimit.key', 'server.trustedProxies'],
    },
    store_error: {
      causes: 'Redis is down and onStoreError is deny, or the primary process is too busy to count.',
      lookAt: 'The cause, and whether the gateway reaches Redis.',
      settings: ['redis.url', 'redis.timeout', 'rateLimit.onStoreError'],
    },
  },
})
