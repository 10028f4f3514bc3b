import type { Cancellation } from '../http/cancellation.js'
import { GatewayError } from '../http/gateway-error.js'
import { badCall } from './errors.js'

/** One listener for each signal, as Node warns of a leak when more than ten calls share it. */
const followers = new WeakMap<AbortSignal, Set<Cancellation>>()

/** Cancels when the signal aborts. Gives a function that ends this. */
export function followSignal(signal: AbortSignal | undefined, cancellation: Cancellation): () => void {
  if (signal === undefined) return () => {}
  if (!(signal instanceof AbortSignal)) throw badCall('The signal must be an AbortSignal.')
  if (signal.aborted) throw abortedBy(signal)
  const all = followers.get(signal) ?? watch(signal)
  all.add(cancellation)
  return () => void all.delete(cancellation)
}

/** Does not wait for work that ignores the cancellation. `drop` gets a result that comes too late. */
export function unlessCancelled<T>(work: Promise<T>, cancellation: Cancellation, drop?: (late: T) => void): Promise<T> {
  return new Promise((resolve, reject) => {
    cancellation.subscribe(reject)
    work.then((result) => (cancellation.reason === undefined ? resolve(result) : drop?.(result)), reject)
  })
}

function watch(signal: AbortSignal): Set<Cancellation> {
  const all = new Set<Cancellation>()
  followers.set(signal, all)
  signal.addEventListener('abort', () => {
    for (const cancellation of all) cancellation.cancel(abortedBy(signal))
  })
  return all
}

function abortedBy({ reason }: AbortSignal): GatewayError {
  return new GatewayError('client_closed', { detail: 'The call was aborted by its signal.', cause: reason })
}
