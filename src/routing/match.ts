import { GatewayError } from '../http/gateway-error.js'
import { type HttpRequest, pathOf, queryOf } from '../http/messages.js'
import type { Steps } from '../time/steps.js'
import { areEquivalent } from './equivalent-routes.js'
import { GuardedRoutes } from './guarded-routes.js'
import { MatchInput } from './match-input.js'
import { climbsOut, type RequestPath, rawAfter, readPath } from './request-path.js'
import type { RouteEntry } from './route-entry.js'
import { RouteTable } from './route-table.js'
import { hasAmbiguousSeparator, hasParentSegment, interpretationsOf, mixesSeparators } from './separators.js'

/** Mixed separators give dozens of interpretations, and each costs time in proportion to the path. */
const MAX_MIXED_LENGTH = 4096

/** What a request is matched by. Throws when its target is not a path. */
export function matchInputOf({ method, target, headers, context }: HttpRequest): MatchInput {
  if (!target.startsWith('/')) throw new GatewayError('no_route', { cause: 'the request target is not a path' })
  const { host, scheme, listener } = context
  return new MatchInput(method, host, readPath(pathOf(target)), queryOf(target), headers, scheme, listener)
}

/** Finds the route that serves a request, or why none may. */
export class Matcher {
  readonly #table: RouteTable
  readonly #guarded: GuardedRoutes | undefined

  /** What `previous` has built for the same entries is taken over. */
  static *build(routes: readonly RouteEntry[], previous?: Matcher): Steps<Matcher> {
    const [tableBefore, guardedBefore] = previous === undefined ? [] : [previous.#table, previous.#guarded]
    const table = yield* RouteTable.build(routes, tableBefore)
    return new Matcher(table, yield* GuardedRoutes.among(routes, table, guardedBefore))
  }

  private constructor(table: RouteTable, guarded: GuardedRoutes | undefined) {
    this.#table = table
    this.#guarded = guarded
  }

  /** Throws the 404, 405 or 400 when there is no route. */
  readonly match = (input: MatchInput): RouteEntry => {
    const table = this.#table
    const route = table.find(input)
    if (route === undefined) throw noMatch(table, input)
    if (hasAmbiguousSeparator(input.path.raw)) checkSeparators(table, input, route)
    const bypassed = this.#guarded?.bypassedBy(input, route)
    if (bypassed !== undefined) throw guardBypass(route, bypassed)
    return route
  }
}

function noMatch(table: RouteTable, input: MatchInput): GatewayError {
  const near = table.candidates(input).filter((route) => route.methods && route.mismatch(input) === route.methods)
  if (near.length === 0) return new GatewayError('no_route')
  const allow = [...new Set(near.flatMap((route) => route.methods?.allowed ?? []))].join(', ')
  return new GatewayError('method_not_allowed', { headers: { allow } })
}

function checkSeparators(table: RouteTable, input: MatchInput, route: RouteEntry): void {
  const { raw } = input.path
  if (raw.length > MAX_MIXED_LENGTH && mixesSeparators(raw))
    throw ambiguous('the path mixes spellings and is very long')
  if (mayLeave(route, input.path)) throw ambiguous(`a hidden .. could lead out of route ${route.settings.name}`)
  for (const reading of interpretationsOf(raw)) {
    const rival = table.find(input.at(readPath(reading)))
    if (rival === undefined || rival === route || areEquivalent(route, rival)) continue
    // A rival that also matches the literal path has already lost to the route, by being less specific.
    if (rival.mismatch(input) === undefined && table.candidates(input).includes(rival)) continue
    throw ambiguous(`the path matches route ${route.settings.name}, but could be read as route ${rival.settings.name}`)
  }
}

/** Whether a `..` that only some servers see could take the request out of what its route covers. */
function mayLeave(route: RouteEntry, path: RequestPath): boolean {
  if (!hasParentSegment(path.raw)) return false
  // Servers may resolve mixed separators in any order, and no legitimate client sends them.
  if (!route.isPrefix || route.regex !== undefined || mixesSeparators(path.raw)) return true
  return interpretationsOf(rawAfter(path, route.pattern.segments.length)).some(climbsOut)
}

function ambiguous(cause: string): GatewayError {
  return new GatewayError('bad_request', {
    detail: 'The path is ambiguous: servers differ on its %2F, %5C, \\ or ;.',
    cause,
  })
}

function guardBypass(route: RouteEntry, guarded: RouteEntry): GatewayError {
  return new GatewayError('bad_request', {
    detail: 'The address is ambiguous: servers differ on its letter case, slashes or escapes.',
    cause: `the request matches route ${route.settings.name}, but could be read as the guarded route ${guarded.settings.name}`,
  })
}
