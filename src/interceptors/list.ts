import type { ValueOf } from '../config/setting.js'
import { keysOf } from '../config/setting.js'
import { apiKey } from './api-key.js'
import { basicAuth } from './basic-auth/definition.js'
import { compress } from './compress/definition.js'
import { convert } from './convert/definition.js'
import { cookies } from './cookies.js'
import { cors } from './cors.js'
import type { InterceptorDefinition } from './definition.js'
import { followRedirects } from './follow-redirects/definition.js'
import { forwardAuth } from './forward-auth/definition.js'
import { ipFilter } from './ip-filter.js'
import { jwt } from './jwt/jwt.js'
import { interceptorList } from './list-kind.js'
import { log } from './log/definition.js'
import { mirror } from './mirror/definition.js'
import { userModule } from './module/module.js'
import { rateLimit } from './rate-limit/definition.js'

/** Every interceptor that `interceptors` can name. */
export const INTERCEPTORS = [
  apiKey,
  basicAuth,
  compress,
  convert,
  cookies,
  cors,
  followRedirects,
  ipFilter,
  log,
  mirror,
  forwardAuth,
  jwt,
  userModule,
  rateLimit,
] as const

export const interceptors = interceptorList(keysOf(INTERCEPTORS))

/** One item of `interceptors`: its settings under its name, and where it is written. */
export type InterceptorSettings = ValueOf<typeof interceptors>[number]

/** `item` may be resolved or as it is stated. */
export function definitionOf(item: object): InterceptorDefinition | undefined {
  return INTERCEPTORS.find(({ name }) => name in item)
}

/** A resolved item's definition, and the settings to call it with. */
export function unpack(item: InterceptorSettings): { definition: InterceptorDefinition; settings: unknown } {
  const definition = definitionOf(item) as InterceptorDefinition
  return { definition, settings: item[definition.name as keyof InterceptorSettings] }
}

/** Whether it decides who may enter. */
export function isGuard(item: InterceptorSettings): boolean {
  const { role } = unpack(item).definition
  return role === 'authenticator' || role === 'guard'
}
