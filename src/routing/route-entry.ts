import type { PathPattern, VariableSegment } from '../http/path-pattern.js'
import { percentDecode } from '../http/percent-encoding.js'
import type { Condition } from './conditions/definition.js'
import { CONDITIONS } from './conditions/list.js'
import { MethodCondition } from './conditions/methods.js'
import type { FieldValue, MatchInput } from './match-input.js'
import { type PathMatch, type PathRegex, pathMatchesOf, variableNames } from './path-match.js'
import type { RequestPath } from './request-path.js'
import { rawAfter, rawSegment } from './request-path.js'
import type { RouteSettings } from './settings.js'
import { answersPreflights, entryChains, isGuarded } from './settings.js'

/** One byte of a raw path: an escape or a character. */
const RAW_BYTE = /%[0-9A-Fa-f]{2}|./gs

/** A route's compiled `match`, for one of its paths or prefixes. The route table holds these. */
export class RouteEntry {
  readonly pattern: PathPattern
  readonly regex: PathRegex | undefined
  /** Whether its pattern is a prefix. That is so with a `regex` too. */
  readonly isPrefix: boolean
  readonly hasVariables: boolean
  readonly isGuarded: boolean
  /** One for each of `CONDITIONS`, in that order; `undefined` for those that the route does not have. */
  readonly conditions: readonly (Condition | undefined)[]
  /** The method condition, which comes last in a mismatch: a request that fails only this gets a 405. */
  readonly methods: MethodCondition | undefined
  /** The header and query values that it asks for. */
  readonly fields: readonly FieldValue[]

  constructor(
    readonly settings: RouteSettings,
    /** Rises with the route's index in the config, and is that index unless a reload has taken routes over. */
    readonly order: number,
    readonly path = pathMatchesOf(settings.match)[0] as PathMatch,
    conditions = conditionsOf(settings, path),
  ) {
    this.pattern = path.pattern
    this.regex = path.regex
    this.isPrefix = path.written.path === undefined
    this.hasVariables = variableNames(path).length > 0
    this.isGuarded = isGuarded(settings)
    this.conditions = conditions
    this.methods = this.conditions.find((condition) => condition instanceof MethodCondition)
    this.fields = conditions.flatMap((condition) => condition?.fields ?? [])
  }

  /** Whether `other` is this entry, or a copy of it that matches in another way. */
  is(other: RouteEntry | undefined): boolean {
    return this.order === other?.order && this.path.index === other.path.index
  }

  /** The same entry with no condition but its segments. */
  segmentsOnly(): RouteEntry {
    const match = { host: [], methods: [], headers: {}, query: {} }
    return new RouteEntry({ ...this.settings, match }, this.order, { ...this.path, regex: undefined })
  }

  /** The first condition that fails for a request that the route table has led here. */
  mismatch(input: MatchInput): Condition | undefined {
    const { methods } = this
    for (const condition of this.conditions) {
      if (condition?.test !== undefined && condition !== methods && !condition.test(input)) return condition
    }
    return methods === undefined || methods.test(input) ? undefined : methods
  }

  /** The path variables of a request that matches, as the client spelled them. */
  rawVariables(path: RequestPath): Record<string, string> {
    const { segments, rest } = this.pattern
    const variables: Record<string, string> = Object.create(null)
    for (const [at, segment] of segments.entries()) {
      if (typeof segment !== 'string') variables[segment.name] = rawValue(segment, rawSegment(path, at))
    }
    if (rest !== undefined) variables[rest] = rawAfter(path, segments.length).replace(/^\/+/, '')
    for (const [name, value] of this.regex?.rawGroups(path) ?? []) variables[name] = value
    return variables
  }

  variables(path: RequestPath): Record<string, string> {
    const variables = this.rawVariables(path)
    for (const name of variableNames(this.path)) variables[name] = percentDecode(variables[name] ?? '')
    return variables
  }
}

function conditionsOf(settings: RouteSettings, path: PathMatch): RouteEntry['conditions'] {
  const traits = { path, answersPreflights: entryChains(settings).every(answersPreflights) }
  return CONDITIONS.map((kind) => kind.create(settings.match, traits))
}

/** A route that is the same object in the next config is not compiled again, even if its index has changed. */
const compiled = new WeakMap<RouteSettings, readonly RouteEntry[]>()

/** An entry for each of a route's paths or prefixes. */
export function entriesOf(settings: RouteSettings, order: number): readonly RouteEntry[] {
  const known = compiled.get(settings)
  if (known?.[0]?.order === order) return known
  const entries =
    known?.map(({ path, conditions }) => new RouteEntry(settings, order, path, conditions)) ??
    pathMatchesOf(settings.match).map((path) => new RouteEntry(settings, order, path))
  compiled.set(settings, entries)
  return entries
}

/** Orders routes that have the same host and segments, the one to try first at the front. */
export function byPrecedence(a: RouteEntry, b: RouteEntry): number {
  for (let kind = 0; kind < CONDITIONS.length; kind++) {
    const lead = (b.conditions[kind]?.specificity ?? 0) - (a.conditions[kind]?.specificity ?? 0)
    if (lead !== 0) return lead
  }
  return a.order - b.order
}

function rawValue({ before, after }: VariableSegment, raw: string): string {
  if (before === '' && after === '') return raw
  const bytes = raw.match(RAW_BYTE) ?? []
  return bytes.slice(Buffer.byteLength(before), bytes.length - Buffer.byteLength(after)).join('')
}
