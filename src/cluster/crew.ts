import type { Config } from '../config/settings.js'
import { describeCause } from '../http/gateway-error.js'
import type { Log } from '../telemetry/log.js'
import { WorkerCounts } from '../telemetry/worker-counts.js'
import type { Clock, Timer } from '../time/clock.js'
import { type Identity, throwIfRefused } from './calls.js'
import { requireShareable, shareOf } from './shares.js'
import { within } from './within.js'
import type { Ending, WorkerProcess } from './worker-process.js'

const START_MS = 60_000
/** Longer than a module may take to load. */
const PREPARE_MS = 15_000
const COMMIT_MS = 2000
const FIRST_BACKOFF_MS = 100
const MAX_BACKOFF_MS = 10_000
/** A worker that has served for so long was not part of a row of failures. */
const STEADY_MS = 10_000

/** A place for one worker at a time, with its share of the limits. */
export interface Post {
  readonly index: number
  readonly counts: WorkerCounts
  worker?: WorkerProcess | undefined
  failures: number
  /** While it is set, the post stays empty. */
  backoff?: Timer | undefined
}

export interface CrewOptions {
  size: number
  identity(): Identity
  clock: Clock
  log: Log
  fork(post: Post): WorkerProcess
  onServing(worker: WorkerProcess): void
  /** A reload can no longer fail, and the workers are about to hear so. */
  onConfig(config: Config): void
}

/** Keeps a worker at each post, and all of them on one config. */
export class Crew {
  readonly posts: readonly Post[]
  /** How many workers have ended and had to be replaced. */
  restarts = 0
  readonly #options: CrewOptions
  /** Starts and reloads wait in line, so that no worker starts on a config that is being replaced. */
  #queue: Promise<unknown> = Promise.resolve()
  /** Set while workers are to be replaced. */
  #config: Config | undefined

  constructor(options: CrewOptions) {
    this.#options = options
    this.posts = Array.from({ length: options.size }, (_, index) => ({
      index,
      counts: new WorkerCounts(),
      failures: 0,
    }))
  }

  get workers(): WorkerProcess[] {
    return this.posts.flatMap(({ worker }) => worker ?? [])
  }

  get serving(): WorkerProcess[] {
    return this.workers.filter(({ state }) => state === 'serving')
  }

  async start(config: Config): Promise<void> {
    const [first, ...others] = this.posts.map((post) => this.#fork(post))
    // One goes ahead, so that a module that brings its process down does so once.
    await this.#launch(first as WorkerProcess, config)
    await Promise.all(others.map((worker) => this.#launch(worker, config)))
    this.#config = config
    this.#fillPosts()
  }

  /** When this rejects, no worker has changed. */
  replace(config: Config): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#config === undefined) return
      requireShareable(config, this.posts.length)
      if (this.serving.length > 0) await this.#reload(this.serving, config)
      else await this.#tryOnNewWorker(config)
      // The new config may be the remedy.
      this.#endBackoffs()
      this.#fillPosts()
    })
  }

  /** From now on, no worker is replaced. */
  disband(): void {
    this.#config = undefined
    this.#endBackoffs()
  }

  async #reload(workers: WorkerProcess[], config: Config): Promise<void> {
    const { clock, size } = this.#options
    try {
      await Promise.all(
        workers.map(async ({ channel, name, number }) => {
          const answer = channel.ask('prepare', shareOf(config, number - 1, size))
          throwIfRefused(await within(PREPARE_MS, clock, name, answer), config.sources)
        }),
      )
    } catch (error) {
      for (const { channel } of workers) channel.tell('abandon', undefined)
      throw error
    }
    this.#adopt(config)
    // A worker that is late commits before it takes another connection, and one that dies is replaced on this config.
    await Promise.allSettled(
      workers.map(({ channel, name }) => within(COMMIT_MS, clock, name, channel.ask('commit', undefined))),
    )
  }

  async #tryOnNewWorker(config: Config): Promise<void> {
    const [post] = this.posts as [Post]
    await post.worker?.ended
    if (this.#config !== undefined) await this.#launch(this.#fork(post), config)
    this.#adopt(config)
  }

  #adopt(config: Config): void {
    this.#config &&= config
    this.#options.onConfig(config)
  }

  #fork(post: Post): WorkerProcess {
    const { clock, fork } = this.#options
    const worker = fork(post)
    const forkedAt = clock.now()
    post.worker = worker
    void worker.ended.then((ending) => {
      post.worker = undefined
      post.counts.retire()
      if (clock.now() - forkedAt >= STEADY_MS) post.failures = 0
      if (this.#config !== undefined) this.#replaceLater(post, worker, ending)
    })
    return worker
  }

  async #launch(worker: WorkerProcess, config: Config): Promise<void> {
    const { clock, size, identity, onServing } = this.#options
    const order = { config: shareOf(config, worker.number - 1, size), ...identity() }
    try {
      const answer = worker.loaded.then(() => worker.channel.ask('start', order))
      throwIfRefused(await within(START_MS, clock, worker.name, answer), config.sources)
    } catch (error) {
      worker.kill()
      await worker.ended
      throw error
    }
    if (worker.state !== 'starting') return
    worker.state = 'serving'
    onServing(worker)
  }

  #replaceLater(post: Post, { number, pid }: WorkerProcess, { code, signal }: Ending): void {
    const { log } = this.#options
    const delayMs = post.failures === 0 ? 0 : Math.min(FIRST_BACKOFF_MS * 2 ** (post.failures - 1), MAX_BACKOFF_MS)
    const fields = { worker: number, pid, exitCode: code ?? undefined, signal: signal ?? undefined, delayMs }
    log[code === 0 ? 'warn' : 'error'](fields, 'worker ended; it will be replaced')
    post.failures++
    this.restarts++
    this.#backOff(post, delayMs)
  }

  #backOff(post: Post, ms: number): void {
    post.backoff?.cancel()
    post.backoff = this.#options.clock.after(ms, () => {
      post.backoff = undefined
      this.#fillPosts()
    })
  }

  #fillPosts(): void {
    void this.#inTurn(() => {
      const empty = this.posts.filter(({ worker, backoff }) => worker === undefined && backoff === undefined)
      return Promise.all(empty.map((post) => this.#fill(post)))
    })
  }

  async #fill(post: Post): Promise<void> {
    const { log } = this.#options
    if (this.#config === undefined) return
    try {
      const worker = this.#fork(post)
      await this.#launch(worker, this.#config)
      log.info({ worker: worker.number, pid: worker.pid }, 'worker replaced')
    } catch (error) {
      if (this.#config === undefined) return
      log.error({ worker: post.index + 1, cause: describeCause(error) }, 'worker could not start')
      // When the system refuses a process outright, there is no ending to set the next try.
      if (post.backoff === undefined) this.#backOff(post, MAX_BACKOFF_MS)
    }
  }

  #endBackoffs(): void {
    for (const post of this.posts) {
      post.backoff?.cancel()
      post.backoff = undefined
    }
  }

  #inTurn<T>(task: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(task)
    this.#queue = done.catch(() => {})
    return done
  }
}
