import type { Handler } from '../http/messages.js'
import type { FieldOperations } from '../interceptors/edits/settings.js'
import type { RouteSettings, UpstreamCall } from './settings.js'

export interface Destination {
  /** Sends a request to the upstream, and puts the base path in front of its target. */
  handler: Handler
  /** The upstream's own URLs, with their base path. A `Location` under one of them is mapped back. */
  baseUrls(): readonly string[]
  /** The upstream gets the client's `Host`, so its redirects may use that host too. */
  preservesHost?: boolean
  /** By name, the upstreams that an `errors` rule may have answer instead. Their `Location` is mapped back too. */
  fallbacks?: ReadonlyMap<string, Omit<Destination, 'handler'> & { query: FieldOperations }>
}

/** Gives the router the chains that its routes lead to. It is asked once for each, when the route's action is built. */
export interface ChainFactory {
  forward(route: RouteSettings, call: UpstreamCall): Destination
  /** Wraps an action in the route's own chain. */
  local(route: RouteSettings, action: Handler): Handler
  /** Whether two upstreams may be one server. It is asked when a request needs to know. */
  mayShareServer(one: string, other: string): boolean
}
