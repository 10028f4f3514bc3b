import { constants, type Http2Session } from 'node:http2'
import { internalOf } from './internals.js'

/** The part of a session's native handle with which Node completes a graceful close. */
interface SessionHandle {
  /** Only asks for the callback below. It sends nothing and refuses no stream. */
  setGracefulClose?(): void
  /** Called after a write that leaves nghttp2 with nothing to read or write. */
  ongracefulclosecomplete(): void
}

/**
 * Destroys a session, and so ends its streams, once nghttp2 has given it up. After many protocol errors nghttp2 sends
 * GOAWAY and Node stops reading, with no event: not even the peer's close is seen. In nghttp2 1.68 one malformed
 * message is such an error. The same holds after a GOAWAY of ours, once the last stream has ended.
 *
 * The session's socket must be connected. Returns false, and does nothing, on the oldest versions of Node 20: there the
 * timeouts end the streams.
 */
export function destroyWhenTerminated(session: Http2Session, beforeDestroy?: () => void): boolean {
  const handle = internalOf<SessionHandle>(session, 'kHandle')
  if (handle?.setGracefulClose === undefined) return false
  const completeClose = handle.ongracefulclosecomplete
  handle.ongracefulclosecomplete = () => {
    completeClose()
    // Deferred, since this call may come from inside nghttp2. The GOAWAY that has gone out has the true error code.
    setImmediate(() => {
      beforeDestroy?.()
      if (!session.destroyed) session.destroy(protocolError(), constants.NGHTTP2_NO_ERROR)
    })
  }
  handle.setGracefulClose()
  return true
}

/** The same as Node's error for the protocol errors that it does report. */
function protocolError(): Error {
  return Object.assign(new Error('Protocol error'), { code: 'ERR_HTTP2_ERROR' })
}
