import type { Socket } from 'node:net'
import type { Body, BodySink } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { LARGEST_WRITE } from '../exchange-rules.js'

/** How undici ends the head of a request that it takes to have no body. */
const END_OF_HEAD = /\r\n(?:content-length: 0\r\n)?\r\n$/

/**
 * Whether undici cannot be given the body as one buffer; `whole` is its content, if all of it is here. Of an empty one
 * undici would drop the `Content-Length: 0` with most methods, and some servers answer that with 411.
 */
export function needsUpload(whole: Buffer | undefined, { trailers }: Body): boolean {
  return whole === undefined || whole.length === 0 || whole.length > LARGEST_WRITE || trailers !== undefined
}

export interface UploadWatcher {
  /** More of the request has been handed to the socket; with `isLast`, all of it. */
  wrote(isLast: boolean): void
  abort(error: GatewayError): void
}

/**
 * Writes a request body behind a head that undici wrote for a request without one.
 * undici itself would hold the head back until the first byte, drop trailers, and stop at the end of the response.
 */
export class Upload implements BodySink {
  readonly #socket: Socket
  readonly #body: Body
  readonly #watcher: UploadWatcher
  #size = 0
  #unwritten: Buffer | undefined
  #ended = false
  #running = false

  constructor(socket: Socket, body: Body, watcher: UploadWatcher) {
    this.#socket = socket
    this.#body = body
    this.#watcher = watcher
  }

  /** Called just before undici writes the head, this puts the body's framing into that write. */
  frameHead(): void {
    const socket = this.#socket
    const { write } = socket
    const { length } = this.#body
    const framing = length === undefined ? 'transfer-encoding: chunked' : `content-length: ${length}`
    socket.write = (head: string | Uint8Array) => {
      socket.write = write
      return socket.write(String(head).replace(END_OF_HEAD, `\r\n${framing}\r\n\r\n`), 'latin1')
    }
    // What is here of the body leaves in the same packet.
    socket.cork()
  }

  /** Until this the body is untouched, so a request that never got so far can still go elsewhere. */
  start(): void {
    this.#running = true
    this.#socket.on('drain', this.#onDrain)
    this.#body.pipe(this)
    this.#socket.uncork()
  }

  stop(): void {
    if (!this.#running) return
    this.#running = false
    this.#socket.off('drain', this.#onDrain)
    this.#body.cancel()
  }

  write(chunk: Buffer): boolean {
    // An empty chunk would end a chunked body.
    if (chunk.length === 0) return true
    this.#size += chunk.length
    if (this.#size <= (this.#body.length ?? Infinity)) return this.#writePieces(chunk)
    this.#failOnLength()
    return false
  }

  end(trailers: HeaderList | undefined): void {
    const { length } = this.#body
    this.#ended = true
    if (this.#unwritten !== undefined) return
    if (length === undefined) this.#socket.write(lastChunk(trailers), 'latin1')
    if (this.#size < (length ?? 0)) this.#failOnLength()
    else this.#watcher.wrote(true)
  }

  fail(error: GatewayError): void {
    this.#watcher.abort(error)
  }

  /** Returns whether the socket has room for more. What it had no room for is kept. */
  #writePieces(bytes: Buffer): boolean {
    const socket = this.#socket
    const isChunked = this.#body.length === undefined
    const piece = bytes.subarray(0, LARGEST_WRITE)
    const rest = bytes.length > LARGEST_WRITE ? bytes.subarray(LARGEST_WRITE) : undefined
    socket.cork()
    if (isChunked) socket.write(`${piece.length.toString(16)}\r\n`, 'latin1')
    socket.write(piece)
    if (isChunked) socket.write('\r\n', 'latin1')
    socket.uncork()
    this.#unwritten = rest
    this.#watcher.wrote(false)
    return !socket.writableNeedDrain && (rest === undefined || this.#writePieces(rest))
  }

  readonly #onDrain = (): void => {
    const rest = this.#unwritten
    const hasRoom = rest === undefined || this.#writePieces(rest)
    if (rest !== undefined && this.#ended) this.end(this.#body.trailers)
    else if (hasRoom) this.#body.resume()
  }

  /** Too much would be read as the next request, and too little would leave the upstream waiting. */
  #failOnLength(): void {
    this.fail(new GatewayError('bad_request', { detail: 'The request body does not have its stated length.' }))
  }
}

function lastChunk(trailers: HeaderList | undefined): string {
  return `0\r\n${[...(trailers ?? [])].map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`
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
