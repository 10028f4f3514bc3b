import type { Socket } from 'node:net'
import type { RateCounter } from '../interceptors/rate-limit/counter.js'
import type { Config } from '../schema/root.js'
import type { AddressCounter } from '../server/address-limit.js'
import type { BoundAddress, PortRef } from '../server/ports.js'
import { type Server, startServer } from '../server/server.js'
import { type CertificateUpdate, IssuedCertificates } from '../server/tls/issued-certificates.js'
import type { TicketKeys } from '../server/tls/ticket-keys.js'
import type { MetricsSource } from '../telemetry/metrics.js'
import { inBackground } from '../time/background.js'
import { mapInSteps } from '../time/steps.js'
import { type EndpointsUpdate, EndpointTable } from '../upstream/discovery/kubernetes/endpoint-table.js'
import { DescriptorWatch, demandOf } from './descriptor-watch.js'
import { LiveTracing } from './live-tracing.js'
import { LiveRouting, type PreparedChange } from './routing.js'
import type { Reports, Service, ServiceDependencies } from './service.js'

/** A resource that a request has changed, and that the upstream's cache must drop in every worker. */
export interface CacheInvalidation {
  upstream: string
  resource: string
}

/** What a worker shares with the other workers, through the primary. */
export interface WorkerOptions {
  loopToken?: string
  /** Keeps the counts of `rateLimit` when there is no Redis, or it is unreachable. */
  rateCounter?: RateCounter | undefined
  addressCounter?: AddressCounter | undefined
  ticketKeys?: TicketKeys | undefined
  onInvalidation?(invalidation: CacheInvalidation): void
}

interface OpenState {
  config: Config
  routing: LiveRouting
  tracing: LiveTracing
  descriptors: DescriptorWatch
}

type Reporters = { [Name in keyof Reports]: () => Reports[Name] | Promise<Reports[Name]> }

/** Serves requests in this process. */
export class LocalService implements Service {
  readonly metrics: MetricsSource
  readonly #dependencies: ServiceDependencies
  readonly #worker: WorkerOptions
  readonly #issuedCertificates: IssuedCertificates
  readonly #endpoints = new EndpointTable()
  readonly #reporters: Reporters = {
    status: async () => ({
      failures: this.#dependencies.telemetry.failures.all,
      upstreams: await inBackground(
        mapInSteps(this.#requireOpen().routing.templates, ([name, { upstream, circuit }]) => ({
          name,
          targets: upstream.targetStatuses(),
          registry: upstream.targets.resolver.registry?.status(),
          breaker: circuit?.status(),
        })),
      ),
    }),
    discovered: () =>
      [...this.#requireOpen().routing.templates].flatMap(([name, { upstream }]) => {
        const list = upstream.targets.resolver.registry?.lastList()
        return list === undefined ? [] : { upstream: name, ...list }
      }),
  }
  #opened: OpenState | undefined
  #server: Server | undefined

  constructor(dependencies: ServiceDependencies, worker: WorkerOptions = {}) {
    this.metrics = dependencies.telemetry.metrics
    this.#dependencies = dependencies
    this.#worker = worker
    this.#issuedCertificates = new IssuedCertificates(dependencies.findChallenge)
  }

  get addresses(): readonly BoundAddress[] {
    return this.#server?.addresses ?? []
  }

  get isServing(): boolean {
    return this.#server !== undefined
  }

  async open(config: Config, signal?: AbortSignal): Promise<void> {
    const { clock, telemetry } = this.#dependencies
    const dependencies = { clock, log: telemetry.log, maxHeaderSize: config.server.limits.headerSize }
    const { tracing } = telemetry
    const { findChallenge } = this.#issuedCertificates
    const routing = new LiveRouting(
      { ...dependencies, tracing, findChallenge, endpoints: this.#endpoints },
      telemetry.metrics,
      this.#worker.rateCounter,
    )
    const descriptors = new DescriptorWatch(telemetry.log)
    this.#opened = { config, routing, descriptors, tracing: new LiveTracing(tracing, dependencies) }
    const change = await this.prepare(config, signal)
    await change.commit()
  }

  /** A worker passes the ids of the primary's ports, here and to `prepare`, and gets its connections by `accept`. */
  async listen(portIds?: readonly number[]): Promise<void> {
    const { config, routing } = this.#requireOpen()
    const { clock, telemetry } = this.#dependencies
    const { loopToken, addressCounter, ticketKeys } = this.#worker
    const { observer } = telemetry
    const { handler } = routing
    this.#server = await startServer({
      settings: config.server,
      handler,
      observer,
      clock,
      loopToken,
      addressCounter,
      ticketKeys,
      issuedCertificates: this.#issuedCertificates,
      portIds,
    })
  }

  accept(socket: Socket, port: PortRef, areMoreComing: boolean): void {
    this.#server?.accept(socket, port, areMoreComing)
  }

  /** Does the steps of a reload that can fail, and changes nothing yet. */
  async prepare(config: Config, signal?: AbortSignal, portIds?: readonly number[]): Promise<PreparedChange> {
    const commitTracing = await this.#requireOpen().tracing.prepare(config)
    const routing = await this.#requireOpen().routing.prepare(config, signal)
    // Last, because a newly bound port holds its connections until the commit.
    const server = await this.#server?.prepare(config.server, portIds).catch((error: unknown) => {
      routing.abandon()
      throw error
    })
    return {
      abandon: () => {
        routing.abandon()
        server?.abandon()
      },
      commit: () => {
        this.#requireOpen().descriptors.plan(demandOf(config))
        const goingLive = routing.commit()
        commitTracing()
        this.#forwardInvalidations()
        server?.commit()
        return goingLive
      },
    }
  }

  async replace(config: Config, signal: AbortSignal): Promise<void> {
    const change = await this.prepare(config, signal)
    if (signal.aborted) {
      change.abandon()
      throw signal.reason
    }
    await change.commit()
  }

  /** Applies an invalidation from another worker. */
  invalidate({ upstream, resource }: CacheInvalidation): void {
    this.#requireOpen().routing.templates.get(upstream)?.cacheStore?.invalidate(resource)
  }

  /** Takes over what other workers with the same config have discovered. */
  adoptDiscovered(lists: Reports['discovered']): void {
    const { templates } = this.#requireOpen().routing
    for (const list of lists) templates.get(list.upstream)?.upstream.targets.resolver.registry?.adopt(list)
  }

  async report<Name extends keyof Reports>(name: Name): Promise<Reports[Name]> {
    return this.#reporters[name]()
  }

  async gather<Name extends keyof Reports>(name: Name): Promise<Reports[Name][]> {
    return [await this.report(name)]
  }

  updateCertificate(update: CertificateUpdate): void {
    this.#issuedCertificates.update(update)
  }

  updateEndpoints(update: EndpointsUpdate): void {
    this.#endpoints.update(update)
  }

  endKeepAlive(): void {
    this.#server?.endKeepAlive()
  }

  async drain(graceMs: number): Promise<void> {
    await this.#server?.close(graceMs)
  }

  async close(): Promise<void> {
    this.#opened?.descriptors.close()
    await this.#opened?.routing.close()
    await this.#opened?.tracing.close()
  }

  #forwardInvalidations(): void {
    const { onInvalidation } = this.#worker
    if (onInvalidation === undefined) return
    for (const [upstream, { cacheStore }] of this.#requireOpen().routing.templates) {
      if (cacheStore !== undefined) cacheStore.onWrite = (resource) => onInvalidation({ upstream, resource })
    }
  }

  #requireOpen(): OpenState {
    if (this.#opened === undefined) throw new Error('The service has not been opened')
    return this.#opened
  }
}
