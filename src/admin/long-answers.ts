import type { Socket } from 'node:net'
import { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import type { FastifyReply } from 'fastify'
import { Alarm } from '../time/alarm.js'
import { inBackground } from '../time/background.js'
import type { Clock } from '../time/clock.js'
import type { Steps } from '../time/steps.js'

/** In characters. */
const CHUNK_SIZE = 64 * 1024
/** Each may hold a copy of the counts until it has been read. */
const MAX_ANSWERS = 8
/** A reader that takes nothing for this long is cut off, so that others get its place. */
const STALL_MS = 30_000

/** Sends the answers that grow with the config. They are written in the background, and only as fast as they are read. */
export class LongAnswers {
  readonly #clock: Clock
  readonly #waiting: (() => void)[] = []
  #running = 0

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** `prepare` gives the text in small parts. It is not called for a reader that has left while waiting for a place. */
  async send(reply: FastifyReply, type: string, prepare: () => Promise<Iterator<string>>): Promise<FastifyReply> {
    if (this.#running < MAX_ANSWERS) this.#running++
    else await new Promise<void>((resolve) => this.#waiting.push(resolve))
    try {
      const { socket } = reply.request
      if (socket.destroyed) return reply.hijack()
      const parts = await prepare()
      const first = await inBackground(nextChunk(parts))
      if (socket.destroyed) return reply.hijack()
      if (first.length < CHUNK_SIZE) return reply.type(type).send(first)
      const body = this.#stream(first, parts, socket)
      reply.type(type).send(body)
      // Fastify deals with a failure, and a reader may leave.
      await finished(body).catch(() => {})
      return reply
    } finally {
      const next = this.#waiting.shift()
      if (next === undefined) this.#running--
      else next()
    }
  }

  #stream(first: string, parts: Iterator<string>, socket: Socket): Readable {
    const stall = new Alarm(this.#clock, () => socket.destroy())
    async function* chunks(): AsyncGenerator<string> {
      for (let chunk = first; chunk !== ''; chunk = await inBackground(nextChunk(parts))) {
        stall.ringIn(STALL_MS)
        yield chunk
      }
    }
    const body = Readable.from(chunks(), { objectMode: false })
    // A response that waits behind another on its connection is not told when that closes.
    const abandon = (): void => void body.destroy()
    socket.once('close', abandon)
    return body.once('close', () => {
      stall.dispose()
      socket.off('close', abandon)
    })
  }
}

/** Only the last is shorter than `CHUNK_SIZE`. */
function* nextChunk(parts: Iterator<string>): Steps<string> {
  let chunk = ''
  for (let count = 1; chunk.length < CHUNK_SIZE; count++) {
    const part = parts.next()
    if (part.done) break
    chunk += part.value
    if (count % 4 === 0) yield
  }
  return chunk
}
