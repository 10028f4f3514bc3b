import type { Http2Stream } from 'node:http2'

/** Nothing public tells of an end that has come but is not yet announced. */
interface ReadableInternals {
  _readableState: { ended: boolean }
}

export interface Intake {
  /** Returns false to stop the flow until `readOn`. */
  data(chunk: Buffer): boolean
  /** Called once, however the stream ends, and after the events of every head that came before. */
  ended(whole: boolean): void
}

/**
 * Takes a stream's bytes where Node hands them over. Its events will not do: `end` also follows a reset with
 * NO_ERROR and a lost connection, and a reset after a complete response throws away what was still unread.
 */
export function takeIn(stream: Http2Stream, intake: Intake): void {
  const { push } = stream
  let ended = false
  const take = (chunk: Buffer | null): boolean => {
    if (chunk !== null) return ended || intake.data(chunk)
    if (!ended) {
      ended = true
      // Only END_STREAM ends the reading of a stream that is still open.
      const whole = !stream.closed && !stream.destroyed
      process.nextTick(() => intake.ended(whole))
    }
    return push.call(stream, null)
  }
  stream.push = take
  // Node announces a client's stream a tick late, so some of its body, or all, can be here already.
  while (stream.readableLength > 0) take(stream.read())
  if ((stream as unknown as ReadableInternals)._readableState.ended) take(null)
  // The error is read from the stream at its end.
  stream.on('error', ignore).resume()
}

/** Opens the stream's window again. */
export function readOn(stream: Http2Stream): void {
  stream._read(0)
}

function ignore(): void {}
