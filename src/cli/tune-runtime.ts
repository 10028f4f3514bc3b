// V8's settings for a gateway. They apply to the whole process, so only the executable makes them, not the library.
import { setFlag, V8_MAJOR } from './v8-flags.js'

const LARGEST_INT = 2 ** 31 - 1

/** Call it before the program's code is loaded: by then the memory reducer has set its timer. */
export function tuneRuntime(): void {
  // When all the objects from one line of code outlive a collection, as they do while the first requests wait for
  // their connections, V8 puts that line's later objects in the old generation. There each one keeps its whole
  // request alive, long after it has been answered.
  setFlag('allocation-site-pretenuring', false)
  // At rest V8's memory reducer forgets the shapes of a request's objects, and with them all the optimised code that
  // serves one. `HeapKeeper` collects in its place. Node 20 can only put it off, for 24 days.
  if (V8_MAJOR < 12) setFlag('gc-memory-reducer-start-delay-ms', LARGEST_INT, 'memory-reducer')
  else setFlag('memory-reducer-gc-count', 0, 'memory-reducer')
  limitHeapGrowth()
  // undici's parser is one huge function of WebAssembly. Optimising it takes 10 MiB, which the process never gives
  // back, and V8 would do so at the first request.
  setFlag('wasm-tiering-budget', LARGEST_INT)
}

/**
 * The next full collection comes when the heap has doubled, or has grown by the larger share `atLeast`. V8 would allow as
 * little as a tenth after a rest, so that returning load sets one off, and under load up to three times the heap.
 */
export function limitHeapGrowth(atLeast = 0): void {
  setFlag('heap-growing-percent', Math.round(100 * Math.max(1, atLeast)))
}
