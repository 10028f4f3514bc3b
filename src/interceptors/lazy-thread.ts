import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { Worker } from 'node:worker_threads'

interface ThreadOptions {
  /** The thread's script, which answers each message with one of its own. */
  script(): URL
  /** V8 would let the young generation grow to 48 MiB, beside the main thread's. */
  maxYoungGenerationSizeMb: number
}

/** A worker thread that starts on first use, and keeps the process alive only while it has a job. */
export class LazyThread<Job, Reply> {
  readonly #options: ThreadOptions
  #worker: Worker | undefined

  constructor(options: ThreadOptions) {
    this.#options = options
  }

  /** Takes one job at a time. Gives `undefined` if the script is not a file of its own, as in a bundle. */
  async ask(job: Job): Promise<Reply | undefined> {
    this.#worker ??= this.#start()
    const worker = this.#worker
    if (worker === undefined) return undefined
    worker.ref()
    worker.postMessage(job)
    const [reply] = (await once(worker, 'message')) as [Reply]
    worker.unref()
    return reply
  }

  #start(): Worker | undefined {
    const script = this.#options.script()
    const resourceLimits = { maxYoungGenerationSizeMb: this.#options.maxYoungGenerationSizeMb }
    if (!existsSync(script)) return undefined
    // The thread has died, perhaps out of memory, and the next job starts another. Between jobs, as when a module that
    // `NODE_OPTIONS` preloads throws, an error with no listener would end the process.
    return new Worker(script, { execArgv: [], resourceLimits }).on('error', () => {
      this.#worker = undefined
    })
  }
}
