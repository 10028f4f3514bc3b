import { parsePathPattern } from '../../http/path-pattern.js'
import type { Place } from '../place.js'
import type { StatedConfig } from '../schema/root.js'

/** A route's path variables, or those that several routes all have. */
interface Scope {
  variables: readonly string[]
  /** A route that lacks a variable which another one has. */
  narrowedBy?: number
}

/** A text outside a route may name only the path variables that every route which reaches it has. */
export function checkPendingTexts({ routes = [] }: StatedConfig, at: Place): void {
  const { pendingTexts } = at.reading
  if (pendingTexts.length === 0) return
  const scopes = new Map<string, Scope>()
  for (const [index, route] of routes.entries()) {
    const variables = variablesOf(route?.match)
    if (variables === undefined) continue
    scopes.set(`routes.${index}`, { variables })
    for (const choice of route?.upstream ?? []) {
      for (const owner of ['defaults', `upstreams.${choice?.name}`]) {
        scopes.set(owner, narrow(scopes.get(owner), variables, index))
      }
    }
  }
  for (const text of pendingTexts) {
    const [section, member] = text.at.path
    const scope = scopes.get(section === 'defaults' ? section : `${section}.${member}`)
    // The route's path was refused, so its variables are not known.
    if (scope === undefined && section === 'routes') continue
    const other = scope?.narrowedBy === undefined ? undefined : at.child('routes', scope.narrowedBy, 'match')
    const reason = other === undefined ? '' : '. Not every route that leads here has the same path variables'
    for (const problem of text.check(scope?.variables ?? [])) text.at.report(problem + reason, other)
  }
}

function variablesOf(match: { path?: string } = {}): readonly string[] | undefined {
  if (!('path' in match)) return []
  return match.path === undefined ? undefined : parsePathPattern(match.path).variables
}

function narrow(scope: Scope | undefined, variables: readonly string[], index: number): Scope {
  if (scope === undefined) return { variables }
  const common = scope.variables.filter((name) => variables.includes(name))
  return common.length < scope.variables.length ? { variables: common, narrowedBy: index } : scope
}
