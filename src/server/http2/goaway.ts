import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2'
import { destroyWhenTerminated } from '../../transport/http2/session-end.js'

/**
 * Ends a client's session with GOAWAY, and calls Node's `close` only when no stream can arrive any more.
 *
 * A closed session resets each new stream from inside nghttp2's parser, and first writes what is queued. If that is the
 * GOAWAY, nghttp2 frees the stream and goes on using it, which can corrupt the memory of the process.
 */
export class Goaway {
  readonly #session: ServerHttp2Session
  /** The newest stream that the GOAWAY lets finish. Unset until it is sent. */
  #lastStreamId: number | undefined
  readonly #closesLater: boolean

  constructor(session: ServerHttp2Session) {
    const { close } = session
    this.#session = session
    this.#closesLater = destroyWhenTerminated(session, () => this.#lastStreamId === undefined || close.call(session))
    // Node calls it too, when the client sends GOAWAY.
    if (this.#closesLater) session.close = () => this.send()
  }

  send(code?: number): void {
    const session = this.#session
    if (this.#lastStreamId !== undefined || session.destroyed) return
    this.#lastStreamId = session.state.lastProcStreamID ?? 0
    session.goaway(code)
    if (!this.#closesLater) session.close()
  }

  /** Whether the stream came while the GOAWAY was queued. The client may repeat its request, so it must not be started. */
  refuses({ id = 0 }: ServerHttp2Stream): boolean {
    return this.#lastStreamId !== undefined && id > this.#lastStreamId
  }
}
