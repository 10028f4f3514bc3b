import { DescriptorWatch } from '../gateway/descriptor-watch.js'
import type { Reports, Service, ServiceDependencies } from '../gateway/service.js'
import { LocalCounter } from '../interceptors/rate-limit/local-counter.js'
import type { Config } from '../schema/root.js'
import { AddressCounts } from '../server/address-limit.js'
import { type BoundAddress, Ports } from '../server/ports.js'
import type { CertificateUpdate } from '../server/tls/issued-certificates.js'
import { rotateTicketSecret } from '../server/tls/ticket-keys.js'
import type { Timer } from '../time/clock.js'
import { type EndpointsUpdate, EndpointTable } from '../upstream/discovery/kubernetes/endpoint-table.js'
import { ClusterMetrics } from './cluster-metrics.js'
import { Dispatcher } from './dispatcher.js'
import { Supervisor, type WorkerSlot } from './supervisor.js'
import { withTimeout } from './with-timeout.js'
import { WorkerProcess } from './worker-process.js'

const REPORT_MS = 1000
const HEARTBEAT_MS = 1000
/**
 * Missed heartbeats are counted, not timed, so that suspending the whole gateway does not mark its workers as stuck.
 */
const STUCK_AFTER_HEARTBEATS = 3
const KILLED_AFTER_HEARTBEATS = 30
/** A SIGTERM to the process group may reach a worker first. Wait this long to tell it from one to that worker alone. */
const SIGNAL_WAIT_MS = 500
const HANDOFF_MS = 1000
/** The time that a worker has after the grace period, to close its pools and flush its log. */
const EXIT_MS = 5000
/** Its two pipes, its channel, and the connection that it is being handed. */
const DESCRIPTORS_PER_WORKER = 4

/** Serves requests in workers. This process, the primary, holds the ports and hands each connection on. */
export class ClusterService implements Service {
  readonly metrics: ClusterMetrics
  readonly #dependencies: ServiceDependencies
  readonly #program: string
  readonly #supervisor: Supervisor
  readonly #dispatcher: Dispatcher
  readonly #rateCounter: LocalCounter
  readonly #addressCounts = new AddressCounts()
  readonly #descriptors: DescriptorWatch
  readonly #ports = new Ports((socket, port) => this.#dispatcher.add(socket, port))
  /** The latest for each name, for workers that start later. */
  readonly #certificates = new Map<string, CertificateUpdate>()
  /** For workers that start later, too. */
  readonly #endpoints = new EndpointTable()
  #config!: Config
  #heartbeat: Timer | undefined
  #ticketSecret!: Uint8Array
  #ticketRotation: Timer | undefined
  #keepsAlive = true

  /** `program` is the file that each worker runs. */
  constructor(dependencies: ServiceDependencies, size: number, program: string) {
    const { clock, telemetry } = dependencies
    this.#dependencies = dependencies
    this.#program = program
    this.#rateCounter = new LocalCounter(clock)
    this.#descriptors = new DescriptorWatch(telemetry.log, size * DESCRIPTORS_PER_WORKER)
    // The primary holds connections only until a worker takes them. Each worker plans for its own share.
    this.#descriptors.plan({ clients: 0, upstreams: 0 })
    this.#dispatcher = new Dispatcher(() => this.#responsive(), clock, telemetry.observer.connectionDropped)
    this.#supervisor = new Supervisor({
      size,
      clock,
      log: telemetry.log,
      ports: this.#ports,
      fork: (slot) => this.#fork(slot),
      onConfig: (config) => this.#track(config),
      onServing: ({ channel }) => {
        if (!this.#keepsAlive) channel.notify('endKeepAlive', undefined)
        for (const update of this.#certificates.values()) channel.notify('updateCertificate', update)
        channel.notify('updateTicketSecret', this.#ticketSecret)
        const endpoints = this.#endpoints.snapshot()
        if (endpoints !== undefined) channel.notify('updateEndpoints', endpoints)
        this.#dispatcher.dispatch()
      },
    })
    this.metrics = new ClusterMetrics(telemetry.metrics, this.#supervisor, () => this.#refreshCounts())
  }

  get addresses(): readonly BoundAddress[] {
    return this.#ports.addresses
  }

  get isServing(): boolean {
    return this.#responsive().length > 0
  }

  async open(config: Config): Promise<void> {
    // A stuck worker would not notice that the primary has exited.
    process.on('exit', this.#killAll)
    this.#track(config)
  }

  async listen(): Promise<void> {
    this.#ticketRotation = rotateTicketSecret(this.#dependencies.clock, (secret) => {
      this.#ticketSecret = secret
      for (const { channel } of this.#started()) channel.notify('updateTicketSecret', secret)
    })
    await this.#supervisor.start(this.#config)
    this.#checkWorkers()
    const pids = this.#supervisor.workers.map(({ pid }) => pid)
    this.#dependencies.telemetry.log.info({ workers: pids.length, pids }, 'workers started')
  }

  replace(config: Config, signal: AbortSignal): Promise<void> {
    return this.#supervisor.replace(config, signal)
  }

  async gather<Name extends keyof Reports>(name: Name): Promise<Reports[Name][]> {
    const answers = await this.#callAll((worker) => worker.report(name))
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []))
  }

  updateCertificate(update: CertificateUpdate): void {
    if (update.pairs === undefined) this.#certificates.delete(update.name)
    else this.#certificates.set(update.name, update)
    for (const { channel } of this.#started()) channel.notify('updateCertificate', update)
  }

  updateEndpoints(update: EndpointsUpdate): void {
    this.#endpoints.update(update)
    for (const { channel } of this.#started()) channel.notify('updateEndpoints', update)
  }

  endKeepAlive(): void {
    this.#keepsAlive = false
    for (const { channel } of this.#supervisor.serving) channel.notify('endKeepAlive', undefined)
  }

  async drain(graceMs: number): Promise<void> {
    this.#stopAccepting()
    await withTimeout(HANDOFF_MS, this.#dependencies.clock, 'A worker', this.#dispatcher.idle()).catch(() => {})
    await Promise.all(this.#supervisor.workers.map((worker) => this.#stop(worker, graceMs)))
  }

  async close(): Promise<void> {
    this.#stopAccepting()
    await Promise.all(this.#supervisor.workers.map((worker) => this.#stop(worker, 0)))
    this.#heartbeat?.cancel()
    this.#ticketRotation?.cancel()
    this.#descriptors.close()
    this.#dispatcher.expire(0)
    process.off('exit', this.#killAll)
  }

  #track(config: Config): void {
    this.#config = config
    this.metrics.track(config)
  }

  #fork({ index, counts }: WorkerSlot): WorkerProcess {
    const { clock, telemetry } = this.#dependencies
    const addresses = new AddressCounts(this.#addressCounts)
    const worker: WorkerProcess = new WorkerProcess(index + 1, {
      program: this.#program,
      clock,
      writeLog: telemetry.relay,
      onCapacityChange: () => this.#dispatcher.dispatch(),
      calls: {
        countRequests: (claims) => claims.map((claim) => this.#rateCounter.take(claim)),
        acquireAddress: ({ address, max }) => worker.state !== 'ended' && addresses.acquire(address, max),
        releaseAddress: (address) => addresses.release(address),
        broadcastInvalidation: (invalidation) => {
          for (const other of this.#started()) if (other !== worker) other.channel.notify('invalidate', invalidation)
        },
        findChallenge: async (name) => this.#dependencies.findChallenge?.(name),
        finalMetrics: (snapshot) => counts.finish(snapshot),
        requestStop: () => void clock.after(SIGNAL_WAIT_MS, () => this.#retire(worker), true),
      },
    })
    void worker.ended.then(() => addresses.releaseAll())
    return worker
  }

  #retire(worker: WorkerProcess): void {
    // During the delay of a shutdown, every worker is still needed.
    if (this.#keepsAlive) void this.#stop(worker, this.#config.server.shutdown.grace)
  }

  async #stop(worker: WorkerProcess, graceMs: number): Promise<void> {
    const { clock, telemetry } = this.#dependencies
    if (worker.state === 'starting') worker.kill()
    if (worker.state === 'serving') {
      worker.state = 'stopping'
      worker.channel.notify('stop', graceMs)
    }
    const deadline = clock.deadline(graceMs + EXIT_MS, () => {
      telemetry.log.error({ worker: worker.number, pid: worker.pid }, 'worker did not stop; killing it')
      worker.kill()
    })
    await worker.ended
    deadline.cancel()
  }

  #stopAccepting(): void {
    this.#supervisor.stopReplacing()
    this.#ports.close()
  }

  readonly #killAll = (): void => {
    for (const worker of this.#supervisor.workers) worker.kill()
  }

  #responsive(): WorkerProcess[] {
    return this.#supervisor.serving.filter(({ missedHeartbeats }) => missedHeartbeats < STUCK_AFTER_HEARTBEATS)
  }

  /** The heartbeat. It also fetches metrics, so that a killed worker loses at most a second of counts. */
  #checkWorkers(): void {
    const { clock, telemetry } = this.#dependencies
    for (const worker of this.#started()) {
      if (worker.missedHeartbeats++ === KILLED_AFTER_HEARTBEATS) {
        telemetry.log.error({ worker: worker.number, pid: worker.pid }, 'worker does not answer; killing it')
        worker.kill()
      }
      // A report is no sign of life: a large one takes a busy worker many turns.
      worker.channel.call('ping', undefined).then(
        () => {
          worker.missedHeartbeats = 0
        },
        () => {},
      )
    }
    void this.#refreshCounts()
    this.#dispatcher.expire()
    this.#dispatcher.dispatch()
    this.#heartbeat = clock.deadline(HEARTBEAT_MS, () => this.#checkWorkers(), true)
  }

  #refreshCounts(): Promise<unknown> {
    return this.#callAll(async (worker) => {
      const report = await worker.metrics()
      // This also runs for an answer that arrives after the caller's timeout.
      this.#supervisor.slots[worker.number - 1]?.counts.update(report)
    })
  }

  #callAll<T>(ask: (worker: WorkerProcess) => Promise<T>): Promise<PromiseSettledResult<T>[]> {
    const { clock } = this.#dependencies
    return Promise.allSettled(this.#started().map((worker) => withTimeout(REPORT_MS, clock, worker.name, ask(worker))))
  }

  #started(): WorkerProcess[] {
    return this.#supervisor.workers.filter(({ state }) => state === 'serving' || state === 'stopping')
  }
}
