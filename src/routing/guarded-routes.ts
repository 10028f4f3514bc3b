import { isDeepStrictEqual } from 'node:util'
import { positionsIn } from '../config/list-changes.js'
import type { Steps } from '../time/steps.js'
import { hasGuardsOf, yieldsTo } from './guards.js'
import { foldCase, loosened, loosePath } from './loose-match.js'
import type { MatchInput } from './match-input.js'
import { pathVariants } from './path-variants.js'
import { withoutTrailingSlash } from './rewrite.js'
import type { RouteEntry } from './route-entry.js'
import { RouteTable } from './route-table.js'

/** Stops a request from reaching a guarded route's paths by a spelling that another route matches. */
export class GuardedRoutes {
  readonly #table: RouteTable
  /** The same routes, for a server that ignores letter case and a trailing slash. */
  readonly #looseTable: RouteTable
  readonly #hasHosts: boolean

  /** `undefined` when no route is guarded. */
  static *among(
    routes: readonly RouteEntry[],
    table: RouteTable,
    previous?: GuardedRoutes,
  ): Steps<GuardedRoutes | undefined> {
    if (!routes.some((route) => route.isGuarded)) return undefined
    const [tableBefore, looseBefore] = previous === undefined ? [] : [previous.#table, previous.#looseTable]
    const positions = positionsIn(tableBefore?.routes ?? [], routes)
    const loose: RouteEntry[] = []
    for (const route of routes) {
      const known = looseBefore?.routes[positions[loose.length] as number]
      loose.push(known ?? loosened(route))
      if (known === undefined) yield
    }
    return new GuardedRoutes(table, yield* RouteTable.build(loose, looseBefore))
  }

  private constructor(table: RouteTable, looseTable: RouteTable) {
    this.#table = table
    this.#looseTable = looseTable
    this.#hasHosts = table.routes.some((route) => route.settings.match.host.length > 0)
  }

  /** The guarded route that the request would bypass if `route` served it. */
  bypassedBy(input: MatchInput, route: RouteEntry): RouteEntry | undefined {
    const bypassed = this.#aheadOf(route, input, route)
    if (bypassed !== undefined) return bypassed
    for (const variant of pathVariants(input, route, this.#hasHosts)) {
      const owner = this.#table.find(variant)
      // A more general route counts too: it may guard everything but the few public paths of `route`.
      if (owner !== undefined && owner.order !== route.order && !hasGuardsOf(route, owner)) return owner
      const ahead = this.#aheadOf(owner, variant, route)
      if (ahead !== undefined) return ahead
    }
    return undefined
  }

  /** A guarded route, other than `serving`, that would win over `owner` but for letter case or a trailing slash. */
  #aheadOf(owner: RouteEntry | undefined, input: MatchInput, serving: RouteEntry): RouteEntry | undefined {
    const loose = input.at(loosePath(input.path))
    const ofFile = this.#looseTable.fileRouteOver(serving, loose)
    if (ofFile !== undefined) return ofFile
    const isRival = (route: RouteEntry, winner: RouteEntry | undefined): boolean =>
      route.order !== serving.order &&
      route.isGuarded &&
      // It would lose to the file's route however the path is spelled.
      this.#table.fileRouteOver(route, input)?.is(serving) !== true &&
      route.mismatch(loose) === undefined &&
      !(winner !== undefined && differOnlyInCaseOrSlash(route, winner))
    const firstAhead = (winner: RouteEntry | undefined, counts: (route: RouteEntry) => boolean) => {
      const first = this.#looseTable.first(
        loose,
        (route) => route.is(winner) || (isRival(route, winner) && counts(route)),
      )
      return first?.is(winner) ? undefined : first
    }
    const plain = (): RouteEntry | undefined => this.#table.findWithoutRegexes(input)
    const ahead = firstAhead(owner, (route) => route.regex === undefined || !yieldsTo(route, plain()))
    if (ahead !== undefined || owner?.regex === undefined) return ahead
    // A guarded prefix comes after a regex, and still wins over one that must yield to it.
    return firstAhead(plain(), (route) => route.regex === undefined && yieldsTo(owner, route))
  }
}

/** Two routes that differ in nothing but letter case or a trailing slash: the config means to tell them apart. */
function differOnlyInCaseOrSlash(one: RouteEntry, other: RouteEntry): boolean {
  const folded = ({ settings: { match }, path: { written } }: RouteEntry) => ({
    ...match,
    path: written.path && foldCase(withoutTrailingSlash(written.path)),
    prefix: written.prefix && foldCase(withoutTrailingSlash(written.prefix)),
  })
  return isDeepStrictEqual(folded(one), folded(other))
}
