import { Body } from './body.js'
import { ChunkList } from './buffers/chunk-list.js'
import type { Reservation } from './buffers/reservation.js'
import type { GatewayError } from './gateway-error.js'

export interface Buffered {
  /** The whole content, or `undefined` when it is larger than the limit. */
  bytes: Buffer | undefined
  /** Replaces the body that was read: it has the same bytes from the start, and the same trailers. */
  body: Body
}

const payers = new WeakMap<Body, Reservation>()

/**
 * Makes `bufferBody` count this body in a reservation. A module calls it with the body alone, which does not say
 * whose request it is.
 * @internal
 */
export function chargeTo(body: Body | undefined, payer: Reservation): void {
  if (body !== undefined) payers.set(body, payer)
}

/**
 * Reads a body into memory if it has at most `limit` bytes. Nothing is lost either way. Rejects if the body fails. The
 * caller may change the bytes: no other message has them.
 */
export function bufferBody(body: Body, limit: number): Promise<Buffered> {
  const payer = payers.get(body)
  if (payer === undefined) return read(undefined, body, limit, joinAsCopy)
  return read(payer, body, limit, joinAsCopy).then((buffered) => {
    // A module may read the replacement again, with a higher limit.
    if (buffered.bytes === undefined) chargeTo(buffered.body, payer)
    return buffered
  })
}

/**
 * `bufferBody`, with each chunk added to `memory` as it arrives. The body is paused while the budget is spent, and is
 * cancelled if the wait fails. The bytes may be the body's own chunk, and must not be changed.
 * @internal
 */
export function bufferWithin(memory: Reservation | undefined, body: Body, limit: number): Promise<Buffered> {
  return read(memory, body, limit, (content) => content.join())
}

/** `join` gives a lone chunk as it is, and other messages may have that one too, as the responses for one file do. */
function joinAsCopy(content: ChunkList): Buffer {
  return content.chunks.length === 1 ? Buffer.from(content.join()) : content.join()
}

function read(
  memory: Reservation | undefined,
  body: Body,
  limit: number,
  join: (content: ChunkList) => Buffer,
): Promise<Buffered> {
  if ((body.length ?? 0) > limit) return Promise.resolve({ bytes: undefined, body })
  return new Promise((resolve, reject) => {
    const content = new ChunkList()
    let overflow: Body | undefined
    let waiting: Promise<unknown> | undefined
    const refuse = (error: GatewayError): void => {
      body.cancel(error)
      reject(error)
    }
    body.pipe({
      write(chunk) {
        if (overflow !== undefined) return overflow.push(chunk)
        content.push(chunk)
        if (content.size <= limit) {
          waiting = memory?.add(chunk.length)
          waiting?.then(() => body.resume(), refuse)
          return waiting === undefined
        }
        overflow = new Body({ pull: () => body.resume(), cancel: (reason) => body.cancel(reason) }, body.length)
        resolve({ bytes: undefined, body: overflow })
        return overflow.push(content.join())
      },
      end(trailers) {
        if (overflow !== undefined) return overflow.end(trailers)
        const finish = (): void => {
          const bytes = join(content)
          resolve({ bytes, body: Body.of(bytes, trailers) })
        }
        // The end does not wait for a paused reader, so the last chunk may not be paid for yet.
        if (waiting === undefined) finish()
        else waiting.then(finish).catch(reject)
      },
      fail: (error) => (overflow === undefined ? reject(error) : overflow.fail(error)),
    })
  })
}
