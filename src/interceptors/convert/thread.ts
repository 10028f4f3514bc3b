import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { Worker } from 'node:worker_threads'
import { ConversionError } from '../../converters/converter.js'
import { toBuffer } from '../../converters/values.js'
import type { Cancellation } from '../../http/cancellation.js'
import type { Answer } from './convert-worker.js'
import { type Converted, type Job, perform } from './job.js'

/** A smaller body takes a few milliseconds, and should not wait behind a large one. */
const LARGE = 64 * 1024

let worker: Worker | undefined
let lastTurn: Promise<unknown> = Promise.resolve()

/** Large bodies take turns on one thread, which starts with the first, so that they hold up no other request. */
export function runJob(job: Job, cancellation: Cancellation): Promise<Converted> {
  if (job.content.length <= LARGE) return perform(job)
  const turn = lastTurn.then(() => {
    cancellation.throwIfCancelled()
    worker ??= start()
    return worker === undefined ? perform(job) : ask(worker, job)
  })
  lastTurn = turn.then(nothing, nothing)
  return turn
}

/** There is no thread where its program is not a file, as in a bundle. */
function start(): Worker | undefined {
  const program = new URL('./convert-worker.js', import.meta.url)
  return existsSync(program) ? new Worker(program, { execArgv: [] }) : undefined
}

async function ask(thread: Worker, job: Job): Promise<Converted> {
  thread.ref()
  thread.postMessage(job)
  const [answer] = (await once(thread, 'message').catch((error: unknown) => {
    // It has ended, as when its memory ran out. The next job starts another.
    worker = undefined
    throw error
  })) as [Answer]
  thread.unref()
  if ('problem' in answer) throw new ConversionError(answer.problem, answer.message)
  return { contentType: answer.contentType, bytes: toBuffer(answer.bytes) }
}

function nothing(): void {}
