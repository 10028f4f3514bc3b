import { setMaxListeners } from 'node:events'
import type { Socket } from 'node:net'
import { whileServing } from '../config/heap.js'
import { type CacheInvalidation, LocalService } from '../gateway/local-service.js'
import type { PreparedChange } from '../gateway/routing.js'
import type { Reports } from '../gateway/service.js'
import type { AddressCounter } from '../server/address-limit.js'
import type { CertificateUpdate, FindChallenge } from '../server/tls/issued-certificates.js'
import { TicketKeys } from '../server/tls/ticket-keys.js'
import { LastReport } from '../telemetry/last-report.js'
import { type Packed, pack } from '../telemetry/packed.js'
import { processFamilies } from '../telemetry/prometheus.js'
import type { MetricsReport, SnapshotChanges } from '../telemetry/snapshot.js'
import { createTelemetry, type Telemetry } from '../telemetry/telemetry.js'
import { inBackground } from '../time/background.js'
import type { Clock } from '../time/clock.js'
import { atOnce } from '../time/steps.js'
import type { EndpointsUpdate } from '../upstream/discovery/kubernetes/endpoint-table.js'
import {
  type Assignment,
  type ConfigRejection,
  type FirstAssignment,
  type PrimaryCalls,
  toRejection,
  type WorkerCalls,
  type WorkerConfig,
  withoutSources,
} from './calls.js'
import { ConfigDecoder } from './config-stream.js'
import type { Handoff } from './dispatcher.js'
import { PrimaryCounter } from './primary-counter.js'
import { type IpcEndpoint, RpcChannel } from './rpc-channel.js'

interface Running {
  service: LocalService
  telemetry: Telemetry
}

/** What runs in a worker's process: it serves the connections that the primary hands it. */
export class Worker implements WorkerCalls {
  readonly #primary: RpcChannel<PrimaryCalls, WorkerCalls>
  readonly #clock: Clock
  readonly #exit: () => void
  readonly #closing = new AbortController()
  readonly #ticketKeys = new TicketKeys()
  #running!: Running
  /** The primary may abandon a reload that is still being prepared, so those two calls are queued. */
  #steps: Promise<unknown> = Promise.resolve()
  #prepared: (PreparedChange & { config: WorkerConfig }) | undefined
  #pieces: Uint8Array[] = []
  /** Kept only for a Gateway, whose next config is likely to build on the last. */
  #decoder: ConfigDecoder | undefined
  #lastReport = new LastReport()
  #connections = 0
  #maxConnections = Infinity
  #isFull = false

  constructor(primary: IpcEndpoint, clock: Clock, exit: () => void) {
    this.#primary = new RpcChannel<PrimaryCalls, WorkerCalls>(primary, this)
    this.#clock = clock
    this.#exit = exit
    // Each module that is loading adds a listener.
    setMaxListeners(0, this.#closing.signal)
    this.#primary.notify('loaded', undefined)
  }

  takePiece({ index, bytes }: { index: number; bytes: Uint8Array }): void {
    if (index === 0) this.#pieces = []
    this.#pieces.push(bytes)
  }

  async start({
    index,
    workers,
    portIds,
    loopToken,
    discovered,
  }: FirstAssignment): Promise<ConfigRejection | undefined> {
    const config = atOnce(new ConfigDecoder().decode(this.#pieces.splice(0), index, workers))
    const clock = this.#clock
    const telemetry = await createTelemetry(config.log)
    const rateCounter = new PrimaryCounter((claims) => this.#primary.call('countRequests', claims), clock)
    const onInvalidation = (invalidation: CacheInvalidation): void =>
      this.#primary.notify('broadcastInvalidation', invalidation)
    const addressCounter: AddressCounter = {
      acquire: (address, max) => this.#primary.call('acquireAddress', { address, max }),
      release: (address) => this.#primary.notify('releaseAddress', address),
    }
    const findChallenge: FindChallenge = (name) => this.#primary.call('findChallenge', name)
    const service = new LocalService(
      { telemetry, clock, findChallenge },
      { loopToken, rateCounter, addressCounter, ticketKeys: this.#ticketKeys, onInvalidation },
    )
    this.#running = { service, telemetry }
    this.#maxConnections = config.server.limits.connections
    process.on('exit', () => this.#primary.notify('finalMetrics', atOnce(pack(atOnce(telemetry.metrics.snapshot())))))
    try {
      await service.open(withoutSources(config))
    } catch (error) {
      return toRejection(error)
    }
    service.adoptDiscovered(discovered)
    await service.listen(portIds)
    return undefined
  }

  prepare({ index, workers, portIds, isSequel }: Assignment): Promise<ConfigRejection | undefined> {
    const pieces = this.#pieces.splice(0)
    return this.#enqueue(async () => {
      const decoder = isSequel ? (this.#decoder as ConfigDecoder) : new ConfigDecoder()
      this.#decoder = undefined
      const config = await whileServing(decoder.decode(pieces, index, workers), this.#closing.signal)
      if (config.gatewayApi !== undefined) this.#decoder = decoder
      this.#prepared = {
        ...(await this.#running.service.prepare(withoutSources(config), this.#closing.signal, portIds)),
        config,
      }
      return undefined
    }).catch(toRejection)
  }

  /** Not queued: `prepare` has answered by now, and the very next message may be a connection for a new listener. */
  async commit(): Promise<void> {
    if (this.#prepared === undefined) return
    const { commit, config } = this.#prepared
    this.#prepared = undefined
    const goingLive = commit()
    this.#running.telemetry.configure(config.log)
    this.#maxConnections = config.server.limits.connections
    this.#countConnections(0)
    await goingLive
  }

  abandon(): Promise<void> {
    return this.#enqueue(() => {
      this.#prepared?.abandon()
      this.#prepared = undefined
    })
  }

  stopReloading(): Promise<void> {
    this.#closing.abort(new Error('The worker is stopping'))
    return this.abandon()
  }

  accept({ port, areMoreComing }: Handoff, socket: Socket): void {
    this.#countConnections(1)
    socket.once('close', () => this.#countConnections(-1))
    this.#running.service.accept(socket, port, areMoreComing)
  }

  async report(name: keyof Reports): Promise<Packed<Reports[keyof Reports]>> {
    return inBackground(pack(await this.#running.service.report(name)))
  }

  async reportMetrics(): Promise<Packed<MetricsReport<SnapshotChanges>>> {
    const last = this.#lastReport
    // If this report fails, the next one is whole.
    this.#lastReport = new LastReport()
    const process = await processFamilies()
    const report = await inBackground(pack({ process, snapshot: this.#running.telemetry.metrics.changesSince(last) }))
    this.#lastReport = last
    return report
  }

  invalidate(invalidation: CacheInvalidation): void {
    this.#running.service.invalidate(invalidation)
  }

  updateCertificate(update: CertificateUpdate): void {
    this.#running.service.updateCertificate(update)
  }

  updateTicketSecret(secret: Uint8Array): void {
    this.#ticketKeys.setSecret(secret)
  }

  updateEndpoints(update: EndpointsUpdate): void {
    this.#running.service.updateEndpoints(update)
  }

  ping(): void {}

  endKeepAlive(): void {
    this.#running.service.endKeepAlive()
  }

  async stop(graceMs: number): Promise<void> {
    const { service, telemetry } = this.#running
    await service.drain(graceMs)
    await this.stopReloading()
    await service.close()
    await telemetry.close()
    this.#exit()
  }

  /** Asks the primary to drain and replace this worker. */
  requestStop(): void {
    this.#primary.notify('requestStop', undefined)
  }

  #enqueue<T>(step: () => T | Promise<T>): Promise<T> {
    const done = this.#steps.then(step)
    this.#steps = done.catch(() => {})
    return done
  }

  #countConnections(change: number): void {
    this.#connections += change
    const isFull = this.#connections >= this.#maxConnections
    if (isFull !== this.#isFull) this.#primary.notify('setFull', isFull)
    this.#isFull = isFull
  }
}
