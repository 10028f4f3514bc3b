import type { ClientHttp2Stream } from 'node:http2'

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
export function takeIn(stream: ClientHttp2Stream, intake: Intake): void {
  const { push } = stream
  let ended = false
  stream.push = (chunk: Buffer | null) => {
    if (chunk !== null) return ended || intake.data(chunk)
    if (!ended) {
      ended = true
      // Only END_STREAM ends the reading of a stream that is still open.
      const whole = !stream.closed && !stream.destroyed
      process.nextTick(() => intake.ended(whole))
    }
    return push.call(stream, null)
  }
  // The error is read from the stream at its end.
  stream.on('error', ignore).resume()
}

/** Opens the stream's window again. */
export function readOn(stream: ClientHttp2Stream): void {
  stream._read(0)
}

function ignore(): void {}
