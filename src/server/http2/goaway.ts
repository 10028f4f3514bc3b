import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2'
import { destroyWhenTerminated } from '../../transport/http2/session-end.js'

/**
 * Ends a client's session with GOAWAY, and calls Node's `close` only just before the session is destroyed.
 *
 * A closed session resets each new stream from inside nghttp2's parser, and first writes what is queued. If that is the
 * GOAWAY, nghttp2 frees the stream and goes on using it, which can corrupt the memory of the process.
 */
export class Goaway {
  readonly #session: ServerHttp2Session
  readonly #isIdle: () => boolean
  /** Node's own. Without it Node would destroy the socket with unread bytes, and not wait for the client to close. */
  readonly #close: () => void
  /** Whether Node tells when nghttp2 has nothing left to read or write. */
  readonly #hearsOfEnd: boolean
  /** The newest stream that the GOAWAY lets finish. Unset until it is sent. */
  #lastStreamId: number | undefined
  #code: number | undefined

  constructor(session: ServerHttp2Session, isIdle: () => boolean) {
    this.#session = session
    this.#isIdle = isIdle
    this.#close = session.close.bind(session)
    this.#hearsOfEnd = destroyWhenTerminated(session, () => this.#lastStreamId === undefined || this.#close())
    // Node calls it too, when the client sends GOAWAY.
    session.close = () => this.send()
  }

  send(code?: number): void {
    const session = this.#session
    if (this.#lastStreamId !== undefined || session.destroyed) return
    this.#lastStreamId = session.state.lastProcStreamID ?? 0
    this.#code = code
    session.goaway(code)
    if (!this.#hearsOfEnd) this.endIfIdle()
  }

  /** Whether the stream came while the GOAWAY was queued. The client may repeat its request, so it must not be started. */
  refuses({ id = 0 }: ServerHttp2Stream): boolean {
    return this.#lastStreamId !== undefined && id > this.#lastStreamId
  }

  /** Call it when the last stream has closed. It does nothing before the GOAWAY. */
  endIfIdle(): void {
    if (this.#lastStreamId === undefined) return
    const session = this.#session
    // Deferred, since this call may come from inside nghttp2.
    setImmediate(() => {
      if (session.destroyed || !this.#isIdle()) return
      // Node looks for the end only after a write, and none follows when the client resets or completes the last stream.
      if (this.#hearsOfEnd) session.goaway(this.#code, this.#lastStreamId)
      else {
        this.#close()
        session.destroy()
      }
    })
  }
}
