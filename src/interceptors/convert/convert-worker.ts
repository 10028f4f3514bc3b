// The program of the thread that thread.ts starts.
import { parentPort } from 'node:worker_threads'
import { ConversionError } from '../../converters/converter.js'
import { toBuffer } from '../../converters/values.js'
import { type Converted, type Job, perform } from './job.js'

/** An error would lose its class and its `problem` on the way. */
export type Answer = Converted | Pick<ConversionError, 'problem' | 'message'>

async function answer(job: Job): Promise<Answer> {
  try {
    return await perform({ ...job, content: toBuffer(job.content) })
  } catch (error) {
    if (error instanceof ConversionError) return { problem: error.problem, message: error.message }
    throw error
  }
}

// Any other error ends the thread, and thread.ts hears of it.
parentPort?.on('message', async (job: Job) => parentPort?.postMessage(await answer(job)))
