import type { Socket } from 'node:net'
import { Readable } from 'node:stream'
import type { Body } from '../../http/body.js'
import type { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'

/** The most that is written in one go: the write timeout sees progress only between writes. */
export const LARGEST_WRITE = 64 * 1024

/**
 * A request body as the stream that undici wants. The body stays untouched until undici reads, so a request that
 * never got that far can still go elsewhere.
 */
export function uploadStream(body: Body, onBroken: (error: GatewayError) => void): Readable {
  let piped = false
  return new Readable({
    read() {
      if (piped) return body.resume()
      piped = true
      body.pipe({
        write: (chunk) => {
          let hasRoom = true
          for (let at = 0; at < chunk.length; at += LARGEST_WRITE) {
            hasRoom = this.push(chunk.subarray(at, at + LARGEST_WRITE))
          }
          return hasRoom
        },
        end: () => this.push(null),
        fail: onBroken,
      })
    },
    destroy(_error, done) {
      if (piped) body.cancel()
      done(null)
    },
  })
}

const LAST_CHUNK = '\r\n0\r\n'

/** undici sends no trailers. Called just before it writes the last chunk, this puts them into that write. */
export function sendTrailersWithLastChunk(socket: Socket, trailers: HeaderList): void {
  const { write } = socket
  socket.write = (text: string | Uint8Array) => {
    socket.write = write
    const fields = [...trailers].map(([name, value]) => `${name}: ${value}\r\n`).join('')
    return socket.write(text === `${LAST_CHUNK}\r\n` ? `${LAST_CHUNK}${fields}\r\n` : text, 'latin1')
  }
}

/**
 * An upstream may refuse an upload and hang up. Node would destroy the socket at the failed write, with the refusal
 * still unread; this leaves the write hanging instead, and reading comes to the end of the connection by itself.
 */
export function outliveFailedWrites(socket: Socket, onFailed: () => void): void {
  const { _write: write, _writev: writeMany } = socket
  const patient = (done: (error?: Error | null) => void) => (error?: NodeJS.ErrnoException | null) =>
    error?.code === 'EPIPE' || error?.code === 'ECONNRESET' ? onFailed() : done(error)
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, patient(done))
  socket._writev = (chunks, done) => writeMany?.call(socket, chunks, patient(done))
}
