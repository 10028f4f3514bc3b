import { GatewayError } from '../http/gateway-error.js'
import type { HttpRequest } from '../http/messages.js'
import type { ChainFactory } from './chain-factory.js'
import { hasGuardsOf } from './guards.js'
import { foldCase } from './loose-match.js'
import { matchInputOf } from './match.js'
import type { MatchInput } from './match-input.js'
import type { RequestPath } from './request-path.js'
import type { RouteEntry } from './route-entry.js'
import { forwards, type RouteSettings, type UpstreamCall } from './settings.js'
import { joinQueries } from './target-template.js'

/** Says where a WebDAV `Destination` may lead. `route` has matched the request, and has chosen `upstream`. */
export interface DestinationRouter {
  /**
   * The route that leads the destination to `upstream`. Throws a `ProtectedPathError` if the request may not write
   * there. `source` is what `route` has matched, and `request` is the same request with the destination as its target.
   */
  find(route: RouteEntry, source: MatchInput, request: HttpRequest, upstream: string): RouteSettings
  /** Whether the upstream's server may hold paths that another route keeps the requests of `route` away from. */
  hasProtectedPaths(route: RouteEntry, upstream: string): boolean
}

export class ProtectedPathError extends GatewayError {
  constructor(route: RouteEntry, protector: RouteEntry) {
    super('forbidden', {
      detail: 'This would copy or move to or from a protected path.',
      cause: `route ${protector.settings.name} protects a path that the request would reach by route ${route.settings.name}`,
    })
  }
}

/** `refuses` says whether a route's action turns every request away. */
export function destinationRouter(
  routes: readonly RouteEntry[],
  match: (input: MatchInput) => RouteEntry,
  refuses: (route: RouteSettings) => boolean,
  mayShareServer: ChainFactory['mayShareServer'],
): DestinationRouter {
  let restricted: RouteEntry[] | undefined
  const restrictedRoutes = (): RouteEntry[] =>
    (restricted ??= routes.filter(({ settings, isGuarded }) => refuses(settings) || isGuarded))

  // By name, because `explain` runs a copy of the route.
  const isClosed = (other: RouteEntry, route: RouteEntry): boolean =>
    other.settings.name !== route.settings.name && (refuses(other.settings) || !hasGuardsOf(route, other))

  function matchIfAny(input: MatchInput): RouteEntry | undefined {
    try {
      return match(input)
    } catch (error) {
      const { code } = GatewayError.from(error)
      if (code === 'no_route' || code === 'method_not_allowed') return undefined
      throw error
    }
  }

  const find: DestinationRouter['find'] = (route, source, request, upstream) => {
    function requireOpen(path: string, method: string): void {
      const other = matchIfAny(matchInputOf({ ...request, method, target: path + joinQueries('', source.query) }))
      if (other !== undefined && isClosed(other, route)) throw new ProtectedPathError(route, other)
    }

    const destination = matchInputOf(request)
    // A copy writes as a PUT does, so a route that protects only writes counts too.
    for (const method of [request.method, 'PUT']) requireOpen(destination.path.raw, method)
    // A folder is copied, moved or replaced with all that is in it.
    for (const [folder, access] of [
      [source.path, 'GET'],
      [destination.path, 'PUT'],
    ] as const) {
      for (const path of restrictedRoutes().flatMap((other) => pathWithin(folder, other) ?? [])) {
        for (const method of [request.method, access]) requireOpen(path, method)
      }
    }

    const owner = matchIfAny(destination)?.settings
    if (owner?.calls.some((call) => call.upstream === upstream && (forwards(owner) || call.isFallback))) return owner
    throw new GatewayError('forbidden', {
      detail: 'The Destination is not on the same server.',
      cause: `${owner ? `route ${owner.name} takes it, and does not lead` : 'no route leads it'} to upstream ${upstream}`,
    })
  }

  // A route that does not forward may stand in front of any server's paths, or serve the same folder.
  const mayConcern = ({ settings }: RouteEntry, upstreams: string[]): boolean =>
    !forwards(settings) ||
    settings.calls.flatMap(reachedBy).some((one) => upstreams.some((other) => mayShareServer(one, other)))

  return {
    find,
    hasProtectedPaths(route, upstream) {
      const upstreams = route.settings.calls.filter((call) => call.upstream === upstream).flatMap(reachedBy)
      return restrictedRoutes().some((other) => isClosed(other, route) && mayConcern(other, upstreams))
    },
  }
}

/** The call's upstream, and those that its `errors` rules fall back to. */
function reachedBy({ upstream, chain }: UpstreamCall): string[] {
  return [upstream, ...chain.errors.flatMap((rule) => rule.upstream ?? [])]
}

/** A path of `route` that lies inside `folder`, if it has one. */
function pathWithin(folder: RequestPath, { pattern }: RouteEntry): string | undefined {
  const outer = folder.segments.filter((segment) => segment !== '')
  if (pattern.segments.length <= outer.length) return undefined
  const segments: string[] = []
  for (const [at, segment] of pattern.segments.entries()) {
    const given = outer[at]
    if (typeof segment !== 'string') segments.push(given ?? `${segment.before}x${segment.after}`)
    else if (given === undefined || foldCase(given) === foldCase(segment)) segments.push(segment)
    else return undefined
  }
  return `/${segments.map((segment) => encodeURIComponent(segment)).join('/')}`
}
