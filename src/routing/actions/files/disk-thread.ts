import { LazyThread } from '../../../interceptors/lazy-thread.js'
import { Alarm } from '../../../time/alarm.js'
import { afterReads } from '../../../time/batch.js'
import { type Clock, systemClock } from '../../../time/clock.js'
import type { Answer, Call, CallName } from './disk-calls.js'

/** A few hundred requests. A gateway that serves fewer never pays for the thread's memory. */
export const CALLS_BEFORE_START = 2000
/** A batch that takes longer is waiting for the disk, and the pool's threads can wait side by side. */
export const SLOW_MS = 50
/** How long the thread is left alone after a slow batch or a failure. */
export const REST_MS = 5000

type Thread = Pick<LazyThread<Call[], Answer[]>, 'ask'>

interface Waiter {
  call: Call
  resolve(answer: Answer): void
}

/**
 * Makes the file system calls of many requests in one trip to a worker thread. Node's pool takes a trip for each call,
 * and with the files in the system's cache, the trips cost several times as much as the calls.
 *
 * The pool remains for whatever the thread leaves unanswered: while it starts, if it fails, and if the disk is slow.
 * No call changes anything or returns a descriptor, so it does no harm to make one twice.
 */
export class DiskThread {
  readonly #thread: Thread
  readonly #clock: Clock
  readonly #alarm: Alarm
  readonly #queued: Waiter[] = []
  #sent: Waiter[] = []
  #isInUse = false
  /** Whether a batch is being gathered, or is with the thread. */
  #isBusy = false
  #calls = 0
  #restsUntil = -Infinity

  constructor(thread: Thread, clock: Clock) {
    this.#thread = thread
    this.#clock = clock
    this.#alarm = new Alarm(clock, () => this.#rest())
  }

  ask<Name extends CallName>(name: Name, path: string): Promise<Answer<Name>> | undefined {
    if (!this.#isInUse) {
      // An empty batch finds out whether the thread answers, and no request waits for that.
      if (++this.#calls > CALLS_BEFORE_START && !this.#isBusy && this.#clock.now() >= this.#restsUntil) void this.#run()
      return undefined
    }
    if (!this.#isBusy) void this.#run()
    return new Promise<Answer>((resolve) => {
      this.#queued.push({ call: [name, path], resolve })
    }) as Promise<Answer<Name>>
  }

  async #run(): Promise<void> {
    this.#isBusy = true
    do {
      await afterReads()
      this.#sent = this.#queued.splice(0)
      const calls = this.#sent.map(({ call }) => call)
      if (calls.length > 0) this.#alarm.ringIn(SLOW_MS)
      const answers = await this.#thread.ask(calls).catch(() => undefined)
      this.#alarm.silence()
      if (answers === undefined) this.#rest()
      else if (calls.length === 0) this.#isInUse = true
      for (const [at, { resolve }] of this.#sent.splice(0).entries()) resolve(answers?.[at])
    } while (this.#queued.length > 0)
    this.#isBusy = false
  }

  #rest(): void {
    this.#isInUse = false
    this.#restsUntil = this.#clock.now() + REST_MS
    for (const { resolve } of [...this.#sent.splice(0), ...this.#queued.splice(0)]) resolve(undefined)
  }
}

/** One for the process. */
export const diskThread = new DiskThread(
  new LazyThread({ script: () => new URL('./disk-worker.js', import.meta.url), maxYoungGenerationSizeMb: 3 }),
  systemClock,
)
