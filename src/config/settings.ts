// The resolved config: plain data with its defaults filled in. Durations are milliseconds, sizes are bytes, and `off`
// is Infinity. A list is always an array, methods are upper case, and PEM files have been read into text.
import type { ErrorCode } from '../http/error-codes.js'

export interface Address {
  /** An IPv6 address has no brackets. */
  host: string
  port: number
}

export interface ListenerSettings {
  address: Address
}

export interface ServerSettings {
  listen: ListenerSettings[]
  trustedProxies: string[]
  limits: { headerSize: number; bodySize: number; connections: number }
  timeouts: { headers: number; idle: number; stall: number }
  shutdown: { grace: number }
}

export interface AdminSettings {
  listen: Address
}

export interface LogSettings {
  level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'silent'
  access: boolean
}

export interface PoolSettings {
  maxConnections: number
  maxIdle: number
  maxPending: number
  ttl: number
  maxRequests: number
  idleTimeout: number
}

export interface TimeoutSettings {
  acquire: number
  connect: number
  write: number
  read: number
  total: number
  stream: number
}

export interface RetrySettings {
  attempts: number
  on: ('connect' | 'reset' | 'timeout')[]
  statuses: number[]
  methods: string[]
  idempotencyKey: boolean
  backoff: { base: number; max: number }
  budget: { ratio: number; minPerSecond: number }
  bufferSize: number
}

export interface TlsSettings {
  ca?: string
  cert?: string
  key?: string
  serverName?: string
  insecure: boolean
}

export interface AuthSettings {
  bearer?: string
  basic?: { username: string; password: string }
}

/** Header names are lower case. Values may hold placeholders. */
export interface FieldOperations {
  remove: string[]
  set: Record<string, string>
  add: Record<string, string>
  default: Record<string, string>
}

export interface HeaderSettings {
  request: FieldOperations
  response: FieldOperations
}

export type Scalar = string | number | boolean | null
export type Json = Scalar | Json[] | { [key: string]: Json }
export type StatusPattern = number | '1xx' | '2xx' | '3xx' | '4xx' | '5xx' | 'unknown'

export interface ErrorRule {
  when: { status: StatusPattern[]; code: ErrorCode[]; json: Record<string, Scalar> }
  status?: number
  detail?: string
  headers: Record<string, string>
  /** Text is sent as it is, anything else as JSON. */
  body?: Json
}

/** What a route may override. */
export interface ChainSettings {
  timeouts: TimeoutSettings
  retry: RetrySettings
  headers: HeaderSettings
  query: FieldOperations
  errors: ErrorRule[]
}

export interface UpstreamSettings extends ChainSettings {
  name: string
  url: string
  /** `upstream`, `preserve` or a literal. */
  host: string
  pool: PoolSettings
  tls: TlsSettings
  auth?: AuthSettings
}

export interface MatchSettings {
  /** Lower case, without a trailing dot. */
  host: string[]
  path?: string
  prefix?: string
  methods: string[]
  headers: Record<string, string>
  query: Record<string, string>
}

export interface RouteUpstream {
  name: string
  weight: number
  /** The route's settings over the upstream's. Routes that override nothing share one object per upstream. */
  chain: ChainSettings
}

export interface RewriteSettings {
  path?: string
  prefix?: string
  method?: string
  location: boolean
}

export interface RespondSettings {
  status: number
  headers: Record<string, string>
  /** Text is sent as it is, anything else as JSON. */
  body?: Json
}

export interface RedirectSettings {
  status: number
  to: string
}

export interface RouteSettings {
  name: string
  match: MatchSettings
  bodySize: number
  upstream?: RouteUpstream[]
  /** The route's own settings, when it has no upstream. */
  chain?: ChainSettings
  rewrite?: RewriteSettings
  respond?: RespondSettings
  redirect?: RedirectSettings
}

/** The way to a setting as it is written, such as `['routes', 2, 'timeouts', 'read']`. */
export type SettingPath = readonly (string | number)[]

export interface Position {
  file: string
  line: number
  column: number
}

export interface Sources {
  /** The absolute paths of all that was read: the folder, config files, `${file:…}` and PEM files. */
  paths: string[]
  /** Where a setting is written, or `undefined` when it is not. */
  locate(path: SettingPath): Position | undefined
}

export interface Config {
  server: ServerSettings
  admin: AdminSettings | undefined
  log: LogSettings
  upstreams: Record<string, UpstreamSettings>
  routes: RouteSettings[]
  sources: Sources
}
