import { isDeepStrictEqual } from 'node:util'
import type { InterceptorSettings } from '../interceptors/list.js'
import { isGuard, unpack } from '../interceptors/list.js'
import type { ChainSettings } from '../template/settings.js'
import type { RouteEntry } from './route-entry.js'
import type { RouteSettings } from './settings.js'
import { entryChains, routeChains } from './settings.js'

/** A guard may hold thousands of keys or addresses, so each pair of routes is compared only once. */
const compared = new WeakMap<RouteSettings, WeakMap<RouteSettings, boolean>>()

/** Every guard that a request of this route may meet. */
function guardsOf(settings: RouteSettings): InterceptorSettings[] {
  return routeChains(settings).flatMap((chain) => chain.interceptors.filter(isGuard))
}

/** Whether every request of `route` passes the guards that `other` has. */
export function hasGuardsOf({ settings: route }: RouteEntry, { settings: other }: RouteEntry): boolean {
  const results = compared.get(route) ?? new WeakMap<RouteSettings, boolean>()
  const result =
    results.get(other) ??
    guardsOf(other).every((guard) =>
      entryChains(route).every(({ interceptors }) => interceptors.some((item) => isSameGuard(item, guard))),
    )
  compared.set(route, results.set(other, result))
  return result
}

/**
 * Whether `route` has a `regex` that must leave a request to `plain`, which matches it too. A regex for `.png` files is
 * seldom meant to open those under a guarded prefix: its route shows that it is by naming a prefix within that one.
 */
export function yieldsTo(route: RouteEntry, plain: RouteEntry | undefined): boolean {
  if (route.regex === undefined || plain === undefined || !plain.isPrefix) return false
  const isWithin =
    route.path.written.prefix !== undefined && route.pattern.segments.length >= plain.pattern.segments.length
  return !isWithin && !hasGuardsOf(route, plain)
}

function isSameGuard(
  { written: here, ...one }: InterceptorSettings,
  { written: there, ...other }: InterceptorSettings,
): boolean {
  return here.id === there.id || isDeepStrictEqual(one, other)
}

/** Where the interceptors of routes are written. Those under `kubernetes` are for the cluster's routes. */
const ROUTE_SECTIONS: readonly unknown[] = ['routes', 'kubernetes']

/** The upstreams in front of which a route puts an interceptor that may refuse clients. */
export function guardedByRoutes(routes: readonly RouteSettings[]): Set<string> {
  const mayRefuse = (chain: ChainSettings | undefined): boolean =>
    chain?.interceptors.some(
      (item) => ROUTE_SECTIONS.includes(item.written.path[0]) && unpack(item).definition.role !== 'transform',
    ) ?? false
  // A route with a chain of its own has its interceptors there, and not in the chains of its calls.
  const calls = routes.flatMap((route) => route.calls.filter((call) => mayRefuse(route.chain) || mayRefuse(call.chain)))
  return new Set(calls.map(({ upstream }) => upstream))
}
