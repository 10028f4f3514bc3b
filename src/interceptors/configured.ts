import type { InterceptorSettings } from '../config/settings.js'
import type { Interceptor } from '../http/messages.js'
import { apiKey } from './api-key.js'
import { convert } from './convert/convert.js'
import { cookies } from './cookies.js'
import { followRedirects } from './follow-redirects/follow-redirects.js'
import { userModule } from './module/module.js'
import type { InterceptorTools, Placement } from './tools.js'

type Name = Exclude<keyof InterceptorSettings, 'written'>
type Factory<N extends Name> = (
  settings: NonNullable<InterceptorSettings[N]>,
  tools: InterceptorTools,
  placement: Placement,
) => Interceptor

const FACTORIES: { [N in Name]: Factory<N> } = {
  apiKey,
  convert,
  cookies,
  followRedirects,
  module: userModule,
}

/** One item of `interceptors`. */
export function configuredInterceptor(
  { written, ...item }: InterceptorSettings,
  tools: InterceptorTools,
  chain: Placement['chain'],
): Interceptor {
  const [name, settings] = Object.entries(item)[0] as [Name, never]
  return (FACTORIES[name] as Factory<Name>)(settings, tools, { written, chain })
}
