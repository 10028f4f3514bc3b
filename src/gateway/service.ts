import type { StatusReport } from '../admin/status/status.js'
import type { Config } from '../schema/root.js'
import type { BoundAddress } from '../server/ports.js'
import type { CertificateUpdate, FindChallenge } from '../server/tls/issued-certificates.js'
import type { MetricsSource } from '../telemetry/metrics.js'
import type { Telemetry } from '../telemetry/telemetry.js'
import type { Clock } from '../time/clock.js'
import type { EndpointsUpdate } from '../upstream/discovery/kubernetes/endpoint-table.js'
import type { KnownList } from '../upstream/sources/target-source.js'

/** The reports that a serving process can give. Each is plain data, as it may have to pass between processes. */
export interface Reports {
  status: StatusReport
  /** The last list of each upstream that has `discovery`. */
  discovered: (KnownList & { upstream: string })[]
}

export interface ServiceDependencies {
  telemetry: Telemetry
  clock: Clock
  /** Looks up the pending ACME challenge for a name. */
  findChallenge?: FindChallenge | undefined
}

/** The part of a gateway that serves requests: in this process, or in workers. */
export interface Service {
  /** The metrics of the whole gateway. */
  readonly metrics: MetricsSource
  /** As bound, in the order of `server.listen`. A reload can change them. */
  readonly addresses: readonly BoundAddress[]
  /** Whether a request would be served now. */
  readonly isServing: boolean
  /**
   * The part of the start that comes before the admin listener opens. Whatever the outcome, `close` follows.
   * `signal` aborts the loading of modules in this process.
   */
  open(config: Config, signal: AbortSignal): Promise<void>
  listen(): Promise<void>
  /** One call at a time. When it rejects, nothing has changed. If `signal` is aborted in time, it rejects with its reason. */
  replace(config: Config, signal: AbortSignal): Promise<void>
  /** Collects a report from each serving process that answers in time. */
  gather<Name extends keyof Reports>(name: Name): Promise<Reports[Name][]>
  /** Gives new handshakes a certificate that ACME has obtained. */
  updateCertificate(update: CertificateUpdate): void
  /** Gives the upstreams with `discovery.kubernetes` their targets. */
  updateEndpoints(update: EndpointsUpdate): void
  endKeepAlive(): void
  /** Stops accepting, and resolves when the last connection has closed. */
  drain(graceMs: number): Promise<void>
  close(): Promise<void>
}
