// Not the global one: a program's fake timers would leave `batch` pending, and every later request with it.
import { setImmediate } from 'node:timers'

let batch: Promise<void> | undefined

/**
 * Resolves once the event loop has read from every socket that is ready, which an idle loop has done at once. Requests
 * that wait here take their next steps side by side, and each step finds its code in the processor's caches.
 */
export function afterReads(): Promise<void> {
  batch ??= new Promise((resolve) => {
    setImmediate(() => {
      batch = undefined
      resolve()
    })
  })
  return batch
}
