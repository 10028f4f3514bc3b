import { HeaderList } from '../http/header-list.js'
import { MatchInput } from './match-input.js'
import type { RequestPath } from './request-path.js'
import { entriesOf, type RouteEntry } from './route-entry.js'
import { RouteTable } from './route-table.js'
import type { RouteSettings } from './settings.js'

const NO_HEADERS = new HeaderList()

/** A route of the config, as its action sees it. */
export class Route {
  /** One for each of its paths or prefixes. */
  readonly entries: readonly RouteEntry[]
  #bySegments: RouteTable | undefined

  constructor(
    readonly settings: RouteSettings,
    /** As in `RouteEntry`. */
    readonly order: number,
  ) {
    this.entries = entriesOf(settings, order)
  }

  /** The entry by which a request with this path came to the route. */
  entryAt(path: RequestPath): RouteEntry {
    const { entries } = this
    if (entries.length === 1) return entries[0] as RouteEntry
    this.#bySegments ??= new RouteTable(entries.map((entry) => entry.segmentsOnly()))
    const found = this.#bySegments.find(new MatchInput('GET', '', path, undefined, NO_HEADERS))
    return entries[found?.path.index ?? 0] as RouteEntry
  }

  /** The path variables of a request that matches, as the client spelled them. */
  rawVariables(path: RequestPath): Record<string, string> {
    return this.entryAt(path).rawVariables(path)
  }
}
