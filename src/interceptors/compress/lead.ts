import { Body } from '../../http/body.js'
import type { Clock } from '../../time/clock.js'

/** The head waits for the decision, so a stream that starts slowly must not be waited for. */
const PATIENCE_MS = 100

/**
 * Waits until a body has brought `size` bytes, has ended, or has taken too long. Gives a body that stands in for it,
 * with the same bytes from the start. Rejects if it breaks before that.
 */
export function awaitLead(body: Body, size: number, clock: Clock): Promise<Body> {
  return new Promise((resolve, reject) => {
    const relay = new Body({ pull: () => body.resume(), cancel: (reason) => body.cancel(reason) })
    let missing = size
    const timer = clock.after(PATIENCE_MS, handOver)
    function handOver(): void {
      missing = 0
      timer.cancel()
      resolve(relay)
    }
    body.pipe({
      write(chunk) {
        const hasRoom = relay.push(chunk)
        missing -= chunk.length
        if (missing > 0) return true
        handOver()
        return hasRoom
      },
      end(trailers) {
        relay.end(trailers)
        handOver()
      },
      fail(error) {
        relay.fail(error)
        timer.cancel()
        reject(error)
      },
    })
  })
}
