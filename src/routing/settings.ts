import { atMostOne } from '../config/exclusive.js'
import { flag } from '../config/kinds/basic.js'
import { group } from '../config/kinds/group.js'
import { method } from '../config/kinds/http.js'
import { hostField } from '../config/kinds/network.js'
import { pathTemplate, replacementPrefix } from '../config/kinds/uri.js'
import type { ValueOf } from '../config/setting.js'
import { checked, defaulted, optional } from '../config/setting.js'
import { definitionOf, isGuard } from '../interceptors/list.js'
import type { ChainSettings } from '../template/settings.js'
import type { MatchSettings } from './conditions/list.js'

export const rewriteSettings = checked(
  group({
    path: optional(pathTemplate, 'Replaces the path: an RFC 6570 template over the path variables.'),
    prefix: optional(replacementPrefix, 'Replaces what `match.prefix` matched.'),
    method: optional(method, 'Replaces the method.'),
    host: optional(hostField, "The `Host` that is sent, in place of the upstream's `host` setting."),
    location: defaulted(flag, true, 'Maps a `Location` that points into the upstream back to the gateway.'),
    destination: defaulted(
      flag,
      true,
      "Checks the `Destination` of WebDAV's COPY and MOVE, and maps it like the path.",
    ),
  }),
  atMostOne(['path', 'prefix']),
)

/** One request that a route sends, or may send, to an upstream. */
export interface UpstreamCall {
  upstream: string
  /** Its index or name within the action's settings. */
  key: number | string
  /** Its share of the requests, where the route picks one of its calls. */
  weight?: number
  /** Whether the route can answer though this call fails, where it makes all of its calls. */
  optional?: boolean
  /** Whether it is the client's own request, forwarded because the action had no answer. */
  isFallback?: boolean
  /** The route's settings over the upstream's. Routes that override nothing share one object per upstream. */
  chain: ChainSettings
}

/** A resolved route. Its action's settings stand under the action's name, and only the action knows their shape. */
export interface RouteSettings {
  name: string
  match: MatchSettings
  action: string
  rewrite?: ValueOf<typeof rewriteSettings>
  bodySize: number
  /** The route's own chain, around its action. A route that forwards has none: a request enters a call's chain. */
  chain?: ChainSettings
  calls: readonly UpstreamCall[]
  /** The cluster object that it comes from, such as `HTTPRoute shop/orders`. */
  object?: string
  /** The share of a forwarding route's requests that fails, because that object asks for what cannot be done. */
  failure?: { weight: number; status: number; cause: string }
}

export const forwards = (route: RouteSettings): boolean => route.chain === undefined

/** The chains by which a request can enter a route. It takes one of them. */
export function entryChains({ chain, calls }: RouteSettings): ChainSettings[] {
  return chain === undefined ? calls.map((call) => call.chain) : [chain]
}

/** Every chain that a request of the route may pass. */
export function routeChains({ chain, calls }: RouteSettings): ChainSettings[] {
  return [...(chain === undefined ? [] : [chain]), ...calls.map((call) => call.chain)]
}

export const isGuarded = (route: RouteSettings): boolean =>
  routeChains(route).some((chain) => chain.interceptors.some(isGuard))

/** Every chain of a config. Many are the same object. */
export function allChains(config: {
  upstreams: Record<string, ChainSettings>
  routes: RouteSettings[]
}): ChainSettings[] {
  return [...Object.values(config.upstreams), ...config.routes.flatMap(routeChains)]
}

export function answersPreflights({ interceptors }: ChainSettings): boolean {
  return interceptors.some((item) => definitionOf(item)?.answersPreflights)
}
