import type { ChildProcess } from 'node:child_process'
import cluster from 'node:cluster'
import type { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import type { Reports } from '../gateway/service.js'
import { applyChanges, type Packed, unpack } from '../telemetry/packed.js'
import type { MetricsReport, MetricsSnapshot } from '../telemetry/snapshot.js'
import { inBackground } from '../time/background.js'
import type { Clock } from '../time/clock.js'
import type { PrimaryCalls, WorkerCalls } from './calls.js'
import type { Handoff } from './dispatcher.js'
import { relayLines } from './relay-lines.js'
import { type IpcEndpoint, RpcChannel } from './rpc-channel.js'
import { WorkerError } from './worker-error.js'

/** Bounds the wait for a dead worker's output, which a child process of a user's module may hold open for ever. */
const LAST_OUTPUT_MS = 1000
const LOST_SOCKET_MS = 1000

export interface ExitStatus {
  code: number | null
  signal: NodeJS.Signals | null
}

export interface ProcessOptions {
  /** The file that a worker runs. */
  program: string
  clock: Clock
  calls: Omit<PrimaryCalls, 'loaded' | 'setFull'>
  writeLog(line: string): void
  /** Called when the worker becomes full, or has room again. */
  onCapacityChange(): void
}

/** One worker's process, as the primary sees it. */
export class WorkerProcess {
  /** Counts from 1. A replacement has the number of the worker before it. */
  readonly number: number
  readonly channel: RpcChannel<WorkerCalls, PrimaryCalls>
  /** Resolves once the worker can receive calls. Rejects if the process ends first. */
  readonly loaded: Promise<void>
  /** Resolves once the process has ended and its output has been read. */
  readonly ended: Promise<ExitStatus>
  state: 'starting' | 'serving' | 'stopping' | 'ended' = 'starting'
  isFull = false
  /** Whether the primary has killed it. */
  wasKilled = false
  /** How many heartbeats in a row it has left unanswered. */
  missedHeartbeats = 0
  readonly #child: ChildProcess
  readonly #clock: Clock
  readonly #reports = new Map<string, { isSent: boolean; answer: Promise<unknown> }>()
  #snapshot: Packed<MetricsSnapshot> | undefined

  constructor(number: number, { program, clock, calls, writeLog, onCapacityChange }: ProcessOptions) {
    this.number = number
    this.#clock = clock
    cluster.setupPrimary({
      exec: program,
      args: [],
      serialization: 'advanced',
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    })
    const worker = cluster.fork()
    this.#child = worker.process
    let onLoaded = (): void => {}
    const setFull = (isFull: boolean): void => {
      this.isFull = isFull
      onCapacityChange()
    }
    this.channel = new RpcChannel<WorkerCalls, PrimaryCalls>(this.#child as IpcEndpoint, {
      ...calls,
      setFull,
      loaded: () => onLoaded(),
    })
    this.ended = new Promise((resolve) => {
      const end = (status: ExitStatus, how: string): void => {
        this.state = 'ended'
        this.channel.end(new WorkerError(`${this.name} ${how}`))
        resolve(status)
      }
      worker.on('error', ({ message }) => {
        if (this.pid === undefined) end({ code: null, signal: null }, `could not be started: ${message}`)
      })
      this.#child.once('exit', (code, signal) => {
        this.state = 'ended'
        const finish = (): void => end({ code, signal }, `ended with ${signal ?? `the exit code ${code}`}`)
        const timer = clock.deadline(LAST_OUTPUT_MS, finish)
        this.#child.once('close', () => {
          timer.cancel()
          finish()
        })
      })
    })
    this.loaded = new Promise((resolve, reject) => {
      onLoaded = resolve
      // The channel has ended by then, and rejects with the reason.
      void this.ended.then(() => this.channel.call('ping', undefined)).catch(reject)
    })
    this.loaded.catch(() => {})
    // A process that could not be started for lack of file descriptors has no streams.
    if (this.pid === undefined) return
    relayLines(this.#child.stdout as Readable, writeLog)
    relayLines(this.#child.stderr as Readable, (line) => process.stderr.write(line))
  }

  get name(): string {
    return `Worker ${this.number}`
  }

  get pid(): number | undefined {
    return this.#child.pid
  }

  async report<Name extends keyof Reports>(name: Name): Promise<Reports[Name]> {
    const packed = await this.#inTurn(name, () => this.channel.call('report', name))
    return inBackground(unpack(packed as Packed<Reports[Name]>))
  }

  /** The worker sends only what has changed, and this gives the whole. */
  metrics(): Promise<Packed<MetricsReport>> {
    return this.#inTurn('metrics', async () => {
      const { snapshot, process } = await this.channel.call('reportMetrics', undefined)
      this.#snapshot = applyChanges(this.#snapshot, snapshot)
      return { snapshot: this.#snapshot, process }
    })
  }

  /** When this rejects, the worker has read nothing from the socket. */
  handOff(handoff: Handoff, socket: Socket): Promise<void> {
    return new Promise((resolve, reject) => {
      // Node silently drops a socket when the worker is out of descriptors. If a later ping is answered first, that has
      // happened.
      const timer = this.#clock.after(LOST_SOCKET_MS, () => this.channel.call('ping', undefined).then(reject, reject))
      this.channel
        .call('accept', handoff, socket)
        .then(resolve, reject)
        .finally(() => timer.cancel())
    })
  }

  kill(): void {
    this.wasKilled = true
    if (this.pid !== undefined) this.#child.kill('SIGKILL')
  }

  /**
   * An answer that is never older than this call. Callers share the next request while one is pending, so requests do
   * not pile up on a stuck worker.
   */
  #inTurn<T>(name: keyof Reports | 'metrics', ask: () => Promise<T>): Promise<T> {
    const last = this.#reports.get(name)
    if (last?.isSent === false) return last.answer as Promise<T>
    const send = (): Promise<T> => {
      next.isSent = true
      return ask()
    }
    const next = { isSent: false, answer: Promise.resolve(last?.answer).then(send, send) }
    this.#reports.set(name, next)
    return next.answer
  }
}
