// The calls between the primary and a worker. Values are copied as by `structuredClone`, so `Infinity` survives.

import type { Socket } from 'node:net'
import { ConfigError, type ConfigProblem } from '../config/config-error.js'
import type { SettingPath } from '../config/place.js'
import { createSources, type Sources } from '../config/sources.js'
import { UnusableSetting } from '../config/unusable-setting.js'
import type { CacheInvalidation } from '../gateway/local-service.js'
import type { Reports } from '../gateway/service.js'
import type { RateLimitRequest, RateLimitResult } from '../interceptors/rate-limit/counter.js'
import type { Config } from '../schema/root.js'
import type { CertificateUpdate, Challenge } from '../server/tls/issued-certificates.js'
import type { Packed } from '../telemetry/packed.js'
import type { MetricsReport, MetricsSnapshot, SnapshotChanges } from '../telemetry/snapshot.js'
import type { EndpointsUpdate } from '../upstream/discovery/kubernetes/endpoint-table.js'
import type { Handoff } from './dispatcher.js'

/**
 * A worker reads no config file. It gets the resolved config from the primary, which alone knows the source positions.
 */
export type WorkerConfig = Omit<Config, 'sources'>

/** What a worker is to do with the config whose pieces it has been sent. */
export interface Assignment {
  /** Which of how many workers it is, for its share of the limits. */
  index: number
  workers: number
  /** The id of the primary's port for each address of `config.server.listen`. */
  portIds: readonly number[]
  /** Whether the pieces build on those of the last `prepare`. */
  isSequel: boolean
}

export interface FirstAssignment extends Assignment {
  loopToken: string
  /** The other workers' targets, so that a replacement has some even while the registry is down. */
  discovered: Reports['discovered']
}

/** Why a worker cannot use a config. */
export interface ConfigRejection {
  problems: readonly ConfigProblem[]
  path: SettingPath | undefined
}

export interface WorkerCalls {
  /** A piece of the config for the next `start` or `prepare`. The first one replaces what was sent before. */
  takePiece(piece: { index: number; bytes: Uint8Array }): void
  start(assignment: FirstAssignment): Promise<ConfigRejection | undefined>
  /** The first step of a reload, which `commit` or `abandon` ends. */
  prepare(assignment: Assignment): Promise<ConfigRejection | undefined>
  commit(nothing: undefined): Promise<void>
  abandon(nothing: undefined): Promise<void>
  /** For a shutdown: like `abandon`, but does not wait for modules that are loading, now or later. */
  stopReloading(nothing: undefined): Promise<void>
  /** Takes over a client connection that this port accepted. */
  accept(handoff: Handoff, socket: Socket): void
  report(name: keyof Reports): Promise<Packed<Reports[keyof Reports]>>
  /** What has changed since the last answer. One call at a time. */
  reportMetrics(nothing: undefined): Promise<Packed<MetricsReport<SnapshotChanges>>>
  invalidate(invalidation: CacheInvalidation): void
  updateCertificate(update: CertificateUpdate): void
  updateTicketSecret(secret: Uint8Array): void
  updateEndpoints(update: EndpointsUpdate): void
  ping(nothing: undefined): void
  endKeepAlive(nothing: undefined): void
  /** Drains, and ends the process. */
  stop(graceMs: number): Promise<void>
}

export interface PrimaryCalls {
  /** The worker has loaded its code, and can receive calls. */
  loaded(nothing: undefined): void
  /** Whether the worker has used up its share of `server.limits.connections`. */
  setFull(isFull: boolean): void
  countRequests(claims: RateLimitRequest[]): RateLimitResult[]
  /** Counts a connection for `server.limits.connectionsPerIp`, unless its address has `max` already. */
  acquireAddress(claim: { address: string; max: number }): boolean
  releaseAddress(address: string): void
  broadcastInvalidation(invalidation: CacheInvalidation): void
  findChallenge(name: string): Promise<Challenge | undefined>
  /** The worker has received SIGTERM. */
  requestStop(nothing: undefined): void
  finalMetrics(snapshot: Packed<MetricsSnapshot>): void
}

export function withoutSources(config: WorkerConfig): Config {
  const none = createSources({ paths: [], layout: undefined, secrets: new Set(), masks: new Map() })
  return { ...config, sources: { ...none, isSecret: () => true } }
}

/** Rethrows any error that is not a `ConfigError`. */
export function toRejection(error: unknown): ConfigRejection {
  if (!(error instanceof ConfigError)) throw error
  return { problems: error.problems, path: error instanceof UnusableSetting ? error.path : undefined }
}

export function throwIfRejected(rejection: ConfigRejection | undefined, { locate }: Sources): void {
  if (rejection === undefined) return
  const position = rejection.path && locate(rejection.path)
  throw new ConfigError(rejection.problems.map((problem) => ({ ...problem, position })))
}
