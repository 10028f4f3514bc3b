import type { Http2Session } from 'node:http2'
import { isMap } from 'node:util/types'
import { internalOf } from './internals.js'

interface SessionState {
  streams?: unknown
}

/**
 * Keeps the `Map` of a session's streams in V8's young generation, by replacing it with a copy from time to time.
 *
 * A `Map` whose keys keep changing moves to a new table every few entries, and the discarded table still points to the
 * values that it had. Once one table is in the old generation, all later ones are made there. Each then keeps its streams,
 * and with them whole exchanges, alive until the next full collection.
 */
export class StreamTable {
  readonly #state: SessionState | undefined
  #opened = 0

  constructor(session: Http2Session) {
    this.#state = internalOf(session, 'state')
  }

  /** Call it for each new stream. Returns whether it made a copy, which on average costs one entry for each stream. */
  renewIfDue(): boolean {
    const state = this.#state
    // Not `instanceof Map`: Node's own maps do not inherit from it.
    if (state === undefined || !isMap(state.streams) || ++this.#opened < state.streams.size) return false
    this.#opened = 0
    state.streams = new Map(state.streams)
    return true
  }
}
