import { domainToASCII } from 'node:url'
import { changesBetween } from '../config/list-changes.js'
import { atOnce, type Steps } from '../time/steps.js'
import { bareHost } from './conditions/host.js'
import { hasGuardsOf, yieldsTo } from './guards.js'
import type { MatchInput } from './match-input.js'
import { PathTree } from './path-tree.js'
import { byPrecedence, type RouteEntry } from './route-entry.js'
import type { Candidates } from './route-group.js'

/** The routes of one host. The tables of several configs may share it, so it never changes. */
interface HostRoutes {
  routes: readonly RouteEntry[]
  tree: PathTree
}

/** Finds the routes for a request, and does nothing else: it changes neither the request nor itself. */
export class RouteTable {
  #routes: readonly RouteEntry[] = []
  #exactHosts = new Map<string, HostRoutes>()
  /** By what follows the star, such as `.shop.test`. */
  #wildcardHosts = new Map<string, HostRoutes>()
  #anyHost: HostRoutes | undefined
  #longestWildcard = 0
  /** The config file's routes, if some are guarded and there are routes from a cluster beside them. */
  #ofFile: RouteTable | undefined

  constructor(routes: readonly RouteEntry[]) {
    atOnce(this.#fill(routes))
  }

  /** The constructor's work, in steps. The hosts whose routes are the same entries as in `previous` are taken over. */
  static *build(routes: readonly RouteEntry[], previous?: RouteTable): Steps<RouteTable> {
    const table = new RouteTable([])
    yield* table.#fill(routes, previous)
    return table
  }

  get routes(): readonly RouteEntry[] {
    return this.#routes
  }

  *#fill(routes: readonly RouteEntry[], previous: RouteTable = this): Steps {
    const { added, removed } = changesBetween(previous.#routes, routes)
    this.#routes = routes
    this.#exactHosts = new Map(previous.#exactHosts)
    this.#wildcardHosts = new Map(previous.#wildcardHosts)
    this.#anyHost = previous.#anyHost
    this.#longestWildcard = previous.#longestWildcard
    const gone = new Set(removed)
    const changed = new Map<string, RouteEntry[]>()
    for (const route of [...removed, ...added]) {
      for (const host of hostsOf(route)) {
        const members = changed.get(host) ?? this.#routesOf(host)?.routes.filter((other) => !gone.has(other)) ?? []
        changed.set(host, members)
        if (!gone.has(route)) members.push(route)
        yield
      }
    }
    for (const [host, members] of changed) this.#setRoutes(host, yield* hostRoutes(members))
    const isOfFile = ({ settings }: RouteEntry): boolean => settings.object === undefined
    if (routes.some((route) => route.isGuarded && isOfFile(route)) && !routes.every(isOfFile)) {
      this.#ofFile = yield* RouteTable.build(routes.filter(isOfFile), previous.#ofFile)
    }
  }

  /** The route that serves a request. */
  find(input: MatchInput): RouteEntry | undefined {
    const route = this.#mostSpecific(input)
    return route && (this.fileRouteOver(route, input) ?? route)
  }

  /**
   * The file's guarded route that keeps this request from `route`, which lacks its guards. No route from a cluster may
   * win over it, nor stand between it and a regex of the file that would otherwise yield to it.
   */
  fileRouteOver(route: RouteEntry, input: MatchInput): RouteEntry | undefined {
    if (this.#ofFile === undefined || (route.settings.object ?? route.regex) === undefined) return undefined
    const own = this.#ofFile.find(input)
    if (own === undefined || own.order === route.order || !own.isGuarded) return undefined
    // A rule that only fails has no chain, and so none that lacks a guard.
    return route.isGuarded && hasGuardsOf(route, own) ? undefined : own
  }

  #mostSpecific(input: MatchInput): RouteEntry | undefined {
    const route = this.first(input, matches)
    if (route?.regex === undefined) return route
    const plain = this.findWithoutRegexes(input)
    return yieldsTo(route, plain)
      ? this.first(input, (other) => !yieldsTo(other, plain) && matches(other, input))
      : route
  }

  /** The route that would match if no route had a `regex`. */
  findWithoutRegexes(input: MatchInput): RouteEntry | undefined {
    return this.first(input, (route) => route.regex === undefined && matches(route, input))
  }

  /** The most specific of the `candidates` that is wanted. */
  first(input: MatchInput, isWanted: (route: RouteEntry, input: MatchInput) => boolean): RouteEntry | undefined {
    for (const group of this.#groupsFor(input)) {
      for (const route of group.candidates(input)) if (isWanted(route, input)) return route
    }
    return undefined
  }

  /** The routes that the request might match, the most specific first. `mismatch` says whether each one does. */
  candidates(input: MatchInput): RouteEntry[] {
    return this.#groupsFor(input).flatMap((group) => group.candidates(input))
  }

  #groupsFor({ host, path: { segments } }: MatchInput): Candidates[] {
    const groups: Candidates[] = []
    if (this.#exactHosts.size > 0 || this.#wildcardHosts.size > 0) {
      const name = bareHost(host)
      this.#exactHosts.get(name)?.tree.collect(segments, groups)
      const from = Math.max(1, name.length - this.#longestWildcard)
      for (let dot = name.indexOf('.', from); dot >= 0; dot = name.indexOf('.', dot + 1)) {
        this.#wildcardHosts.get(name.slice(dot))?.tree.collect(segments, groups)
      }
    }
    this.#anyHost?.tree.collect(segments, groups)
    return groups
  }

  #routesOf(host: string): HostRoutes | undefined {
    if (host === '*') return this.#anyHost
    return host.startsWith('*.') ? this.#wildcardHosts.get(host.slice(1)) : this.#exactHosts.get(host)
  }

  #setRoutes(host: string, routes: HostRoutes | undefined): void {
    if (host === '*') {
      this.#anyHost = routes
      return
    }
    const isWildcard = host.startsWith('*.')
    const [hosts, key] = isWildcard ? [this.#wildcardHosts, host.slice(1)] : [this.#exactHosts, host]
    if (isWildcard) this.#longestWildcard = Math.max(this.#longestWildcard, key.length)
    if (routes === undefined) hosts.delete(key)
    else hosts.set(key, routes)
  }
}

/** Two spellings of a host count as one. Clients send international names in Punycode. */
function hostsOf({ settings: { match } }: RouteEntry): Iterable<string> {
  if (match.host.length === 0) return ['*']
  return new Set(match.host.map((host) => bareHost(/[^ -~]/.test(host) ? domainToASCII(host) : host)))
}

function* hostRoutes(members: readonly RouteEntry[]): Steps<HostRoutes | undefined> {
  if (members.length === 0) return undefined
  const routes = yield* inOrderOfPrecedence(members)
  const tree = new PathTree()
  for (const route of routes) {
    tree.add(route)
    yield
  }
  return { routes, tree }
}

/** Sorting all the routes would be one long step, but they have only a few different specificities. */
function* inOrderOfPrecedence(routes: readonly RouteEntry[]): Steps<RouteEntry[]> {
  const ranks = new Map<string, [RouteEntry, ...RouteEntry[]]>()
  for (const route of routes) {
    // Routes with a regex share one rank, because only their order in the config counts.
    const specificity = route.regex ? 'regex' : route.conditions.map((condition) => condition?.specificity ?? 0).join()
    const rank = ranks.get(specificity)
    if (rank === undefined) ranks.set(specificity, [route])
    else rank.push(route)
    yield
  }
  const sorted = [...ranks.values()].sort(([a], [b]) => byPrecedence(a, b))
  return sorted.flatMap((rank) => rank.sort((a, b) => a.order - b.order))
}

const matches = (route: RouteEntry, input: MatchInput): boolean => route.mismatch(input) === undefined
