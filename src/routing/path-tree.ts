import type { Route } from './route.js'
import { RouteGroup } from './route-group.js'

/** The routes of one host, by their segments. */
export class PathTree {
  #literals: Map<string, PathTree> | undefined
  /** All variables at one place share a branch: their names and constraints do not make them more specific. */
  #variable: PathTree | undefined
  /** The routes whose pattern ends here: exactly, with `{+rest}`, and as a prefix. */
  readonly #groups: Record<'exact' | 'rest' | 'prefix', RouteGroup | undefined> = {
    exact: undefined,
    rest: undefined,
    prefix: undefined,
  }

  add(route: Route, depth = 0): void {
    const { segments, rest } = route.pattern
    const segment = segments[depth]
    if (segment === undefined) {
      const ending = rest === undefined ? 'exact' : 'rest'
      const kind = route.isPrefix ? 'prefix' : ending
      this.#groups[kind] ??= new RouteGroup()
      this.#groups[kind].add(route)
    } else if (typeof segment === 'string') {
      this.#literals ??= new Map()
      const branch = this.#literals.get(segment) ?? new PathTree()
      this.#literals.set(segment, branch)
      branch.add(route, depth + 1)
    } else {
      this.#variable ??= new PathTree()
      this.#variable.add(route, depth + 1)
    }
  }

  /** Appends the groups that fit `segments` to `found`, the most specific first. */
  collect(segments: readonly string[], found: RouteGroup[]): void {
    this.#collectPaths(segments, 0, found)
    this.#collectPrefixes(segments, 0, found)
  }

  #collectPaths(segments: readonly string[], depth: number, found: RouteGroup[]): void {
    const segment = segments[depth]
    if (segment !== undefined) {
      const literal = this.#literals?.get(segment)
      if (literal !== undefined) literal.#collectPaths(segments, depth + 1, found)
      if (this.#variable !== undefined) this.#variable.#collectPaths(segments, depth + 1, found)
    }
    const group = segment === undefined ? this.#groups.exact : this.#groups.rest
    if (group !== undefined) found.push(group)
  }

  #collectPrefixes(segments: readonly string[], depth: number, found: RouteGroup[]): void {
    const segment = segments[depth]
    const literal = segment === undefined ? undefined : this.#literals?.get(segment)
    if (literal !== undefined) literal.#collectPrefixes(segments, depth + 1, found)
    if (this.#groups.prefix !== undefined) found.push(this.#groups.prefix)
  }
}
