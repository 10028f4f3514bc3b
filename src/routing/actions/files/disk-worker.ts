// The disk thread's program. It answers each list of calls with a list of answers.

import { parentPort } from 'node:worker_threads'
import { type Answer, type Call, DISK_CALLS } from './disk-calls.js'

function answer([name, path]: Call): Answer {
  try {
    return DISK_CALLS[name](path)
  } catch {
    return undefined
  }
}

parentPort?.on('message', (calls: Call[]) => {
  const answers = calls.map(answer)
  const contents = answers.map((one) => one?.[0]).filter((first) => first instanceof ArrayBuffer)
  parentPort?.postMessage(answers, contents)
})
