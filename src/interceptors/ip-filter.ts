import { isIP } from 'node:net'
import type { InterceptorSettings } from '../config/settings.js'
import { addressRanges } from '../http/address-ranges.js'
import { GatewayError } from '../http/gateway-error.js'
import type { Interceptor } from '../http/messages.js'
import type { InterceptorTools } from './tools.js'

type IpFilterSettings = NonNullable<InterceptorSettings['ipFilter']>

/** Refuses a client whose address is denied, is not allowed, or is not known. */
export function ipFilter({ allow, deny = [] }: IpFilterSettings, { keep }: InterceptorTools): Interceptor {
  // Kept, so that the routes which inherit a long list share one copy of it.
  const { allowed, denied } = keep(() => ({ allowed: allow && addressRanges(allow), denied: addressRanges(deny) }))

  function objection(address: string): string | undefined {
    if (isIP(address) === 0) return "ipFilter does not know the client's address"
    if (denied.has(address)) return "the client's address is in ipFilter's deny"
    return allowed === undefined || allowed.has(address) ? undefined : "the client's address is not in ipFilter's allow"
  }

  return (request, next) => {
    const cause = objection(request.context.clientIp)
    return cause === undefined ? next(request) : Promise.reject(new GatewayError('forbidden', { cause }))
  }
}
