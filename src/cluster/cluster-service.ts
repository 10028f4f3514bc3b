import type { Config } from '../config/settings.js'
import type { Reports, Service, ServiceTools } from '../gateway/service.js'
import { LocalCounter } from '../interceptors/rate-limit/local-counter.js'
import { type BoundAddress, openPort, type Port } from '../server/port.js'
import { createLoopToken } from '../server/server-state.js'
import type { Timer } from '../time/clock.js'
import { ClusterMetrics } from './cluster-metrics.js'
import { Crew, type Post } from './crew.js'
import { Dispatcher } from './dispatcher.js'
import { within } from './within.js'
import { WorkerProcess } from './worker-process.js'

const REPORT_MS = 1000
const BEAT_MS = 1000
/** Beats are counted, not timed: a gateway that was suspended as a whole has no worker to blame. */
const STUCK_AFTER_BEATS = 3
const KILLED_AFTER_BEATS = 30
/** A SIGTERM to all processes may reach a worker first, and must not be taken for one to that worker alone. */
const ECHO_MS = 500
const HAND_OVER_MS = 1000
/** What a worker gets after the grace, to close its pools and write out its log. */
const EXIT_MS = 5000

/** Serves requests in workers. This process, the primary, holds the ports and hands each connection on. */
export class ClusterService implements Service {
  readonly metrics: ClusterMetrics
  readonly #tools: ServiceTools
  readonly #program: string
  readonly #crew: Crew
  readonly #dispatcher: Dispatcher
  readonly #rateCounter: LocalCounter
  readonly #ports: Port[] = []
  #config!: Config
  #heartbeat: Timer | undefined
  #keepsAlive = true

  /** `program` is the file that each worker runs. */
  constructor(tools: ServiceTools, size: number, program: string) {
    const { clock, telemetry } = tools
    this.#tools = tools
    this.#program = program
    this.#rateCounter = new LocalCounter(clock)
    this.#dispatcher = new Dispatcher(() => this.#responsive(), clock)
    const loopToken = createLoopToken()
    this.#crew = new Crew({
      size,
      clock,
      log: telemetry.log,
      identity: () => ({ loopToken, addresses: this.#addresses() }),
      fork: (post) => this.#fork(post),
      onConfig: (config) => this.#track(config),
      onServing: ({ channel }) => {
        if (!this.#keepsAlive) channel.tell('endKeepAlive', undefined)
        this.#dispatcher.dispatch()
      },
    })
    this.metrics = new ClusterMetrics(telemetry.metrics, this.#crew, () => this.#refreshCounts())
  }

  get isServing(): boolean {
    return this.#responsive().length > 0
  }

  async open(config: Config): Promise<void> {
    // A worker that is stuck would not notice that the primary has gone.
    process.on('exit', this.#killAll)
    this.#track(config)
  }

  async listen(): Promise<BoundAddress[]> {
    for (const [index, listener] of this.#config.server.listen.entries()) {
      this.#ports.push(await openPort(listener, (socket) => this.#dispatcher.add(index, socket)))
    }
    await this.#crew.start(this.#config)
    this.#beat()
    const pids = this.#crew.workers.map(({ pid }) => pid)
    this.#tools.telemetry.log.info({ workers: pids.length, pids }, 'workers started')
    return this.#addresses()
  }

  replace(config: Config): Promise<void> {
    return this.#crew.replace(config)
  }

  async gather<Name extends keyof Reports>(name: Name): Promise<Reports[Name][]> {
    const answers = await this.#askAll((worker) => worker.report(name))
    return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []))
  }

  endKeepAlive(): void {
    this.#keepsAlive = false
    for (const { channel } of this.#crew.serving) channel.tell('endKeepAlive', undefined)
  }

  async drain(graceMs: number): Promise<void> {
    this.#stopAccepting()
    await within(HAND_OVER_MS, this.#tools.clock, 'A worker', this.#dispatcher.idle()).catch(() => {})
    await Promise.all(this.#crew.workers.map((worker) => this.#stop(worker, graceMs)))
  }

  async close(): Promise<void> {
    this.#stopAccepting()
    await Promise.all(this.#crew.workers.map((worker) => this.#stop(worker, 0)))
    this.#heartbeat?.cancel()
    this.#dispatcher.expire(0)
    process.off('exit', this.#killAll)
  }

  #track(config: Config): void {
    this.#config = config
    this.metrics.track(config)
  }

  #addresses(): BoundAddress[] {
    return this.#ports.map(({ address }) => address)
  }

  #fork({ index, counts }: Post): WorkerProcess {
    const { clock, telemetry } = this.#tools
    const worker: WorkerProcess = new WorkerProcess(index + 1, {
      program: this.#program,
      clock,
      writeLog: telemetry.relay,
      onRoom: () => this.#dispatcher.dispatch(),
      calls: {
        count: (claims) => claims.map((claim) => this.#rateCounter.take(claim)),
        written: (write) => {
          for (const other of this.#started()) if (other !== worker) other.channel.tell('invalidate', write)
        },
        lastCounts: (snapshot) => counts.update(snapshot),
        leave: () => void clock.after(ECHO_MS, () => this.#letGo(worker), true),
      },
    })
    return worker
  }

  #letGo(worker: WorkerProcess): void {
    // During the delay of a shutdown, every worker is still needed.
    if (this.#keepsAlive) void this.#stop(worker, this.#config.server.shutdown.grace)
  }

  async #stop(worker: WorkerProcess, graceMs: number): Promise<void> {
    const { clock, telemetry } = this.#tools
    if (worker.state === 'starting') worker.kill()
    if (worker.state === 'serving') {
      worker.state = 'stopping'
      worker.channel.tell('stop', graceMs)
    }
    const deadline = clock.after(graceMs + EXIT_MS, () => {
      telemetry.log.error({ worker: worker.number, pid: worker.pid }, 'worker did not stop; killing it')
      worker.kill()
    })
    await worker.ended
    deadline.cancel()
  }

  #stopAccepting(): void {
    this.#crew.disband()
    for (const port of this.#ports.splice(0)) port.close()
  }

  readonly #killAll = (): void => {
    for (const worker of this.#crew.workers) worker.kill()
  }

  #responsive(): WorkerProcess[] {
    return this.#crew.serving.filter(({ missedBeats }) => missedBeats < STUCK_AFTER_BEATS)
  }

  /** The heartbeat asks for the counts, so that a worker that is killed takes no more than its last second along. */
  #beat(): void {
    const { clock, telemetry } = this.#tools
    for (const worker of this.#started()) {
      if (worker.missedBeats++ === KILLED_AFTER_BEATS) {
        telemetry.log.error({ worker: worker.number, pid: worker.pid }, 'worker does not answer; killing it')
        worker.kill()
      }
    }
    void this.#refreshCounts()
    this.#dispatcher.expire()
    this.#dispatcher.dispatch()
    this.#heartbeat = clock.after(BEAT_MS, () => this.#beat(), true)
  }

  #refreshCounts(): Promise<unknown> {
    return this.#askAll(async (worker) => {
      const { snapshot, process } = await worker.report('metrics')
      // Also an answer that comes too late for the one who asked.
      this.#crew.posts[worker.number - 1]?.counts.update(snapshot, process)
      worker.missedBeats = 0
    })
  }

  #askAll<T>(ask: (worker: WorkerProcess) => Promise<T>): Promise<PromiseSettledResult<T>[]> {
    const { clock } = this.#tools
    return Promise.allSettled(this.#started().map((worker) => within(REPORT_MS, clock, worker.name, ask(worker))))
  }

  #started(): WorkerProcess[] {
    return this.#crew.workers.filter(({ state }) => state === 'serving' || state === 'stopping')
  }
}
