import type { Written } from '../config/unusable-setting.js'
import type { HeaderList } from '../http/header-list.js'
import type { Handler, HttpRequest } from '../http/messages.js'
import type { Log } from '../telemetry/log.js'
import type { UpstreamMeter } from '../telemetry/upstream-meter.js'
import type { Clock } from '../time/clock.js'
import type { UpstreamSettings } from '../upstream/settings.js'
import type { BuiltInSettings } from './chain-settings.js'
import type { FieldOperations } from './edits/settings.js'
import type { RateCounter } from './rate-limit/counter.js'
import type { SecretRules } from './secret-rules.js'

/** State that outlives a chain. Creating it must have no side effect, as its config may never go live. */
export interface Resource {
  /** Awaited before its config goes live; a rejection prevents that. Once `signal` is aborted, a long wait rejects. */
  prepare?(signal?: AbortSignal): Promise<void>
  /** Its config will never go live, as something could not be prepared. Undoes what `prepare` did. */
  abandon?(): void
  /** Its config has gone live. */
  start?(): void
  /** No new request will use it. Running ones still may. */
  close?(): Promise<void> | void
}

/** An upstream that an interceptor can call. Request targets are relative to its base path. */
export interface UpstreamHandle {
  readonly name: string
  /** Its targets' URLs, with their base path. */
  readonly baseUrls: readonly string[]
  /** What its chain does to the query. */
  readonly query: FieldOperations
  /** What its chain does to the fields of a request. */
  readonly requestHeaders: FieldOperations
  /** What its chain does to the fields of a response. */
  readonly responseHeaders: FieldOperations
  /** Whether a route puts an interceptor that may refuse clients in front of its own. */
  readonly isGuardedByRoute: boolean
  readonly meter: UpstreamMeter
  /** Its whole chain. */
  readonly execute: Handler
  /** Its chain without `interceptors` (but for `log`), `cache` and `headers.response`, for a call on the gateway's own behalf. */
  readonly direct: Handler
}

/** Where an item of `interceptors` stands. */
export interface Placement {
  written: Written
  /** The settings of the chain that it is being built for. */
  chain: BuiltInSettings
  /** Only for an interceptor that is `perAttempt`. */
  attempts?: AttemptTools | undefined
}

/** A request with what its target and its connection add to it. A secret in the target's base path is hidden. */
export interface SentRequest {
  origin: string
  path: string
  headers: HeaderList
}

export interface AttemptTools {
  /** `target` is the label in the attempt's record. */
  asSent(request: HttpRequest, target: string | undefined): SentRequest
  secrets(): SecretRules
}

/** How connections are made, where the defaults will not do. */
export type DialOptions = Partial<Pick<UpstreamSettings, 'tls' | 'proxy'>>

/** What an interceptor is handed when it is built. */
export interface InterceptorContext {
  clock: Clock
  log: Log
  /** Identifies the interceptor's place in the config, and is stable across reloads. */
  id: string
  /** The name of the upstream that the chain leads to, if it leads to one. */
  upstream: string | undefined
  /** By name. The map is complete only once all chains are built, so read it when a request comes. */
  upstreams: ReadonlyMap<string, UpstreamHandle>
  /** Counts the requests of this gateway. */
  rateCounter: RateCounter
  /** Counts the requests of all replicas, if the config has `redis`. */
  sharedRateCounter: RateCounter | undefined
  /**
   * State that all routes with this interceptor share, and that outlives a reload unless its settings change. Give it
   * only the tools that it needs: this context holds its whole config in memory.
   */
  keep<T extends object>(create: () => T & Resource): T
  /** A pooled client for the origin of a URL. Request targets are the whole path and query. */
  clientFor(url: string, options?: DialOptions): Handler
}
