import { group, switchable } from '../config/kinds/group.js'
import type { ValueOf } from '../config/setting.js'
import { checked, optional, section } from '../config/setting.js'
import { authSettings } from '../interceptors/auth/settings.js'
import { breakerSettings } from '../interceptors/breaker/settings.js'
import { builtInKeys } from '../interceptors/chain-settings.js'
import { interceptors } from '../interceptors/list.js'
import type { Substitutions } from '../interceptors/secret-rules.js'
import { checkDiscoveryUrl, targetKeys, upstreamKeys } from '../upstream/settings.js'

/** The settings that `defaults`, an upstream and a route can all have. */
export const chainKeys = {
  ...builtInKeys,
  interceptors: section(interceptors, "Run in order: the route's, those of `defaults`, then the upstream's."),
}

/** All that an upstream can inherit from `defaults`. */
const inheritedKeys = {
  ...upstreamKeys,
  breaker: optional(switchable(breakerSettings), 'Refuses requests for a while when too many fail. Off when absent.'),
  auth: optional(authSettings, 'The credentials that are sent: one of these.'),
  ...chainKeys,
}

export const chainSettings = group(chainKeys)
export const defaultsConfig = group(inheritedKeys)
export const upstreamConfig = checked(group({ ...targetKeys, ...inheritedKeys }), checkDiscoveryUrl)

/** What a route may override. */
export type ChainSettings = ValueOf<typeof chainSettings>
/** One entry of `upstreams`: the upstream's own settings, and those of the chain in front of it. */
export type UpstreamConfig = ValueOf<typeof upstreamConfig> & {
  name: string
  /**
   * Only for an upstream that was resolved without a config around it.
   * @internal
   */
  substitutions?: Substitutions
}

const upstreamLists = new WeakMap<object, readonly UpstreamConfig[]>()

/** A config's upstreams. Listing an object of thousands of keys takes a millisecond, and a reload needs them several times. */
export function upstreamsOf({ upstreams }: { upstreams: Record<string, UpstreamConfig> }): readonly UpstreamConfig[] {
  const list = upstreamLists.get(upstreams) ?? Object.values(upstreams)
  upstreamLists.set(upstreams, list)
  return list
}

/** The `upstreams` of a config, for those that are known as a list. No name may be in it twice. */
export function upstreamsByName(list: readonly UpstreamConfig[]): Record<string, UpstreamConfig> {
  const upstreams = Object.fromEntries(list.map((upstream) => [upstream.name, upstream]))
  upstreamLists.set(upstreams, list)
  return upstreams
}
