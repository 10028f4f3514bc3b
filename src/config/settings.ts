// The resolved config: plain data with its defaults filled in. Durations are milliseconds, sizes are bytes, and `off`
// is Infinity. A list is always an array, methods are upper case, header names are lower case, and PEM files have been
// read into text. Each type follows from its file in schema/, where the keys are described.
import type { Position } from './config-error.js'
import type { SettingPath } from './place.js'
import type { part, redirect, respond, rewrite, weightedUpstream } from './schema/actions.js'
import type { admin } from './schema/admin.js'
import type { auth } from './schema/auth.js'
import type { cache } from './schema/cache.js'
import type { chain } from './schema/chain.js'
import type { errorRule } from './schema/errors.js'
import type { headers, query } from './schema/fields.js'
import type { ejection, health } from './schema/health.js'
import type { listener } from './schema/listener.js'
import type { log } from './schema/log.js'
import type { match } from './schema/match.js'
import type { oauth2 } from './schema/oauth2.js'
import type { pool } from './schema/pool.js'
import type { retry } from './schema/retry.js'
import type { processSections } from './schema/root.js'
import type { bareRoute } from './schema/route.js'
import type { server } from './schema/server.js'
import type { dns, target } from './schema/targets.js'
import type { test } from './schema/tests.js'
import type { timeouts } from './schema/timeouts.js'
import type { tls } from './schema/tls.js'
import type { upstream } from './schema/upstream.js'
import type { IsSecret, ValueOf } from './setting.js'

export type { Json, Scalar } from './kinds/json.js'
export type { Address } from './kinds/network.js'
export type { StatusPattern } from './schema/errors.js'
export type { Position, SettingPath }

export type ListenerSettings = ValueOf<typeof listener>
export type ListenerTlsSettings = NonNullable<ListenerSettings['tls']>
export type ServerSettings = ValueOf<typeof server>
export type AdminSettings = ValueOf<typeof admin>
export type LogSettings = ValueOf<typeof log>

export type TargetSettings = ValueOf<typeof target>
export type DnsSettings = ValueOf<typeof dns>
export type HealthSettings = ValueOf<typeof health>
export type EjectionSettings = ValueOf<typeof ejection>
export type PoolSettings = ValueOf<typeof pool>
export type TimeoutSettings = ValueOf<typeof timeouts>
export type RetrySettings = ValueOf<typeof retry>
export type TlsSettings = ValueOf<typeof tls>
export type AuthSettings = ValueOf<typeof auth>
export type OAuth2Settings = ValueOf<typeof oauth2>
export type FieldOperations = ValueOf<typeof query>
export type HeaderSettings = ValueOf<typeof headers>
export type ErrorRule = ValueOf<typeof errorRule>
export type CacheSettings = ValueOf<typeof cache>
/** What a route may override. */
export type ChainSettings = ValueOf<typeof chain>
export type InterceptorSettings = ChainSettings['interceptors'][number]
export type UpstreamSettings = ValueOf<typeof upstream> & { name: string }

export type MatchSettings = ValueOf<typeof match>
export type RewriteSettings = ValueOf<typeof rewrite>
export type RespondSettings = ValueOf<typeof respond>
export type RedirectSettings = ValueOf<typeof redirect>
export type TestSettings = ValueOf<typeof test>

export interface RouteUpstream extends ValueOf<typeof weightedUpstream> {
  /** The route's settings over the upstream's. Routes that override nothing share one object per upstream. */
  chain: ChainSettings
}

export interface RoutePart extends ValueOf<typeof part> {
  /** The route's settings for each part, over the upstream's. */
  chain: ChainSettings
}

export interface RouteSettings extends Omit<ValueOf<typeof bareRoute>, 'upstream' | 'aggregate'> {
  name: string
  bodySize: number
  upstream?: RouteUpstream[]
  aggregate?: Record<string, RoutePart>
  /** The route's own settings, when it has no `upstream`. With `aggregate`, those for the whole. */
  chain?: ChainSettings
}

export interface Sources {
  /** The absolute paths of all that was read: the folder, config files, `${file:…}` and PEM files. */
  paths: string[]
  /** Where a setting is written, or `undefined` when it is not. A route's index is the one in `Config.routes`. */
  locate(path: SettingPath): Position | undefined
  isSecret: IsSecret
  /** A value with only what `${…}` brought into it hidden; `undefined` when that is nothing. */
  maskOf(text: string): string | undefined
}

export interface Config extends Omit<ValueOf<typeof processSections>, 'admin'> {
  admin: AdminSettings | undefined
  upstreams: Record<string, UpstreamSettings>
  routes: RouteSettings[]
  tests: TestSettings[]
  sources: Sources
}
