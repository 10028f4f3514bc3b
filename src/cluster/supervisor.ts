import { whileServing } from '../config/heap.js'
import type { Reports } from '../gateway/service.js'
import { describeCause } from '../http/gateway-error.js'
import type { Config } from '../schema/root.js'
import type { PortChange, Ports } from '../server/ports.js'
import { createLoopToken } from '../server/server-state.js'
import type { Log } from '../telemetry/log.js'
import { WorkerCounts } from '../telemetry/worker-counts.js'
import type { Clock, Timer } from '../time/clock.js'
import { atOnce, inTurns, mapInSteps, type Steps } from '../time/steps.js'
import { type Assignment, throwIfRejected } from './calls.js'
import { ConfigEncoder, type EncodedConfig } from './config-stream.js'
import { requireShareable } from './shares.js'
import { withTimeout } from './with-timeout.js'
import type { ExitStatus, WorkerProcess } from './worker-process.js'

const START_MS = 60_000
/** Longer than a module may take to load. */
const PREPARE_MS = 15_000
const COMMIT_MS = 2000
const REPORT_MS = 2000
const FIRST_BACKOFF_MS = 100
const MAX_BACKOFF_MS = 10_000
/** A worker that has run for this long resets its slot's count of consecutive failures. */
const STABLE_MS = 10_000

/** A position that one worker fills at a time. Its share of the limits and its metrics outlive the worker. */
export interface WorkerSlot {
  readonly index: number
  readonly counts: WorkerCounts
  worker?: WorkerProcess | undefined
  failures: number
  /** The slot stays empty while this timer runs. */
  backoff?: Timer | undefined
}

export interface SupervisorOptions {
  size: number
  ports: Ports
  clock: Clock
  log: Log
  fork(slot: WorkerSlot): WorkerProcess
  onServing(worker: WorkerProcess): void
  /** Called when a reload is committed. */
  onConfig(config: Config): void
}

/** A config, with the ids of the ports that are bound for its listeners. */
interface Deployment extends EncodedConfig {
  config: Config
  portIds: readonly number[]
}

/** Keeps a worker in each slot, and all workers and the ports on the same config. */
export class Supervisor {
  readonly slots: readonly WorkerSlot[]
  /** How many workers have ended and had to be replaced. */
  restarts = 0
  readonly #options: SupervisorOptions
  /** Worker starts and reloads are queued, so that no worker starts on a config that is being replaced. */
  #queue: Promise<unknown> = Promise.resolve()
  readonly #loopToken = createLoopToken()
  /** What a replacement worker starts with. Unset before the start and during a shutdown, when none is started. */
  #current: Deployment | undefined
  #isStopping = false
  /** The stream of a Gateway's configs, with the workers that have read all of it. Any failure ends it. */
  #stream: { encoder: ConfigEncoder; readers: WorkerProcess[] } | undefined

  constructor(options: SupervisorOptions) {
    this.#options = options
    this.slots = Array.from({ length: options.size }, (_, index) => ({
      index,
      counts: new WorkerCounts(),
      failures: 0,
    }))
  }

  get workers(): WorkerProcess[] {
    return this.slots.flatMap(({ worker }) => worker ?? [])
  }

  get serving(): WorkerProcess[] {
    return this.workers.filter(({ state }) => state === 'serving')
  }

  async start(config: Config): Promise<void> {
    const ports = this.#options.ports.plan(config.server.listen)
    await ports.bind()
    ports.commit()
    const deployment = { config, ...atOnce(new ConfigEncoder().encode(config)), portIds: ports.ids }
    const [first, ...others] = this.slots.map((slot) => this.#fork(slot))
    // One worker starts first, so that a module that crashes its process does so only once.
    await this.#launch(first as WorkerProcess, deployment)
    await Promise.all(others.map((worker) => this.#launch(worker, deployment)))
    this.#current = deployment
    this.#fillSlots()
  }

  /** When this rejects, no worker and no port has changed. */
  replace(config: Config, signal: AbortSignal): Promise<void> {
    return this.#enqueue(async () => {
      signal.throwIfAborted()
      requireShareable(config, this.slots.length)
      const encoder = this.#takeEncoder(config)
      const encoded = await whileServing(encoder.encode(config), signal)
      if (this.#current === undefined) return
      const ports = this.#options.ports.plan(config.server.listen)
      const next = { config, ...encoded, portIds: ports.ids }
      const readers = this.serving
      if (readers.length > 0) await this.#reload(readers, next, ports, signal)
      else await this.#tryOnNewWorker(next, ports)
      if (config.gatewayApi !== undefined) this.#stream = { encoder, readers }
      // The new config may fix what made workers crash.
      this.#endBackoffs()
      this.#fillSlots()
    })
  }

  stopReplacing(): void {
    this.#isStopping = true
    this.#current = undefined
    this.#endBackoffs()
  }

  #takeEncoder(config: Config): ConfigEncoder {
    const stream = this.#stream
    this.#stream = undefined
    if (stream === undefined) return new ConfigEncoder()
    const goesOn = stream.encoder.suits(config) && this.serving.every((worker) => stream.readers.includes(worker))
    return goesOn ? stream.encoder : new ConfigEncoder()
  }

  async #reload(workers: WorkerProcess[], next: Deployment, ports: PortChange, signal: AbortSignal): Promise<void> {
    const { clock } = this.#options
    const interrupt = (): void => {
      for (const { channel } of workers) channel.notify('stopReloading', undefined)
    }
    signal.addEventListener('abort', interrupt)
    try {
      // To all before any prepares, so that no worker gets its `prepare` after the `abandon` that another has caused.
      await inTurns(sendPieces(workers, next))
      await Promise.all(
        workers.map(async (worker) => {
          const answer = worker.channel.call('prepare', this.#assignmentOf(worker, next))
          throwIfRejected(await withTimeout(PREPARE_MS, clock, worker.name, answer), next.config.sources)
        }),
      )
      // Last, because a newly bound port holds its connections until the commit.
      await ports.bind()
      if (signal.aborted) {
        await ports.abandon()
        throw signal.reason
      }
    } catch (error) {
      for (const { channel } of workers) channel.notify('abandon', undefined)
      throw signal.aborted ? signal.reason : error
    } finally {
      signal.removeEventListener('abort', interrupt)
    }
    // Calls arrive in order, so even a slow worker commits before it gets a connection from a new port.
    const commits = workers.map(({ channel, name }) =>
      withTimeout(COMMIT_MS, clock, name, channel.call('commit', undefined)),
    )
    this.#commit(next, ports)
    // A worker that dies now is replaced on the new config.
    await Promise.allSettled(commits)
  }

  /** With no worker left to prepare the config, starting one on it is the test. */
  async #tryOnNewWorker(next: Deployment, ports: PortChange): Promise<void> {
    const [slot] = this.slots as [WorkerSlot]
    await slot.worker?.ended
    if (this.#current !== undefined) await this.#launch(this.#fork(slot), next, ports)
    this.#commit(next, ports)
  }

  #commit(next: Deployment, ports: PortChange): void {
    this.#current &&= next
    this.#options.onConfig(next.config)
    ports.commit()
  }

  #assignmentOf({ number }: WorkerProcess, { portIds, isSequel }: Deployment): Assignment {
    return { index: number - 1, workers: this.slots.length, portIds, isSequel }
  }

  #fork(slot: WorkerSlot): WorkerProcess {
    const { clock, fork } = this.#options
    const worker = fork(slot)
    const forkedAt = clock.now()
    slot.worker = worker
    void worker.ended.then((status) => {
      slot.worker = undefined
      slot.counts.retire()
      if (clock.now() - forkedAt >= STABLE_MS) slot.failures = 0
      if (this.#current !== undefined) this.#replaceLater(slot, worker, status)
      else if (status.code !== 0 && !worker.wasKilled && this.#isStopping) {
        this.#options.log.error(endFields(worker, status), 'worker failed during the shutdown')
      }
    })
    return worker
  }

  /** Binds `ports`, if given, once the worker has accepted the config and before it serves. */
  async #launch(worker: WorkerProcess, deployment: Deployment, ports?: PortChange): Promise<void> {
    const { clock, onServing } = this.#options
    const assignment = { ...this.#assignmentOf(worker, deployment), loopToken: this.#loopToken }
    try {
      const answer = worker.loaded
        .then(() => (deployment.isSequel ? inTurns(new ConfigEncoder().encode(deployment.config)) : deployment))
        .then((whole) => inTurns(sendPieces([worker], whole)))
        .then(() => this.#discovered(deployment))
        .then((discovered) => worker.channel.call('start', { ...assignment, discovered }))
      throwIfRejected(await withTimeout(START_MS, clock, worker.name, answer), deployment.config.sources)
      await ports?.bind()
    } catch (error) {
      worker.kill()
      await worker.ended
      throw error
    }
    if (worker.state !== 'starting') return
    worker.state = 'serving'
    onServing(worker)
  }

  async #discovered({ config }: Deployment): Promise<Reports['discovered']> {
    if (Object.values(config.upstreams).every(({ discovery }) => discovery === undefined)) return []
    const { clock } = this.#options
    const reports = this.serving.map((worker) =>
      withTimeout(REPORT_MS, clock, worker.name, worker.report('discovered')),
    )
    return (await Promise.allSettled(reports)).flatMap((report) => (report.status === 'fulfilled' ? report.value : []))
  }

  #replaceLater(slot: WorkerSlot, worker: WorkerProcess, status: ExitStatus): void {
    const { log } = this.#options
    const delayMs = slot.failures === 0 ? 0 : Math.min(FIRST_BACKOFF_MS * 2 ** (slot.failures - 1), MAX_BACKOFF_MS)
    log[status.code === 0 ? 'warn' : 'error'](
      { ...endFields(worker, status), delayMs },
      'worker ended; it will be replaced',
    )
    slot.failures++
    this.restarts++
    this.#backOff(slot, delayMs)
  }

  #backOff(slot: WorkerSlot, ms: number): void {
    slot.backoff?.cancel()
    slot.backoff = this.#options.clock.after(ms, () => {
      slot.backoff = undefined
      this.#fillSlots()
    })
  }

  #fillSlots(): void {
    void this.#enqueue(() => {
      const empty = this.slots.filter(({ worker, backoff }) => worker === undefined && backoff === undefined)
      return Promise.all(empty.map((slot) => this.#fill(slot)))
    })
  }

  async #fill(slot: WorkerSlot): Promise<void> {
    const { log } = this.#options
    if (this.#current === undefined) return
    try {
      const worker = this.#fork(slot)
      await this.#launch(worker, this.#current)
      log.info({ worker: worker.number, pid: worker.pid }, 'worker replaced')
    } catch (error) {
      if (this.#current === undefined) return
      log.error({ worker: slot.index + 1, cause: describeCause(error) }, 'worker could not start')
      // If the fork itself threw, no worker exits to schedule the next try.
      if (slot.backoff === undefined) this.#backOff(slot, MAX_BACKOFF_MS)
    }
  }

  #endBackoffs(): void {
    for (const slot of this.slots) {
      slot.backoff?.cancel()
      slot.backoff = undefined
    }
  }

  #enqueue<T>(task: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(task)
    this.#queue = done.catch(() => {})
    return done
  }
}

function endFields({ number, pid }: WorkerProcess, { code, signal }: ExitStatus): Record<string, unknown> {
  return { worker: number, pid, exitCode: code ?? undefined, signal: signal ?? undefined }
}

function* sendPieces(workers: readonly WorkerProcess[], { pieces }: EncodedConfig): Steps {
  for (const [index, bytes] of pieces.entries()) {
    yield* mapInSteps(workers, ({ channel }) => channel.notify('takePiece', { index, bytes }))
  }
}
