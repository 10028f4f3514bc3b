import { createHash } from 'node:crypto'
import fs, { type Stats } from 'node:fs'
import { promisify } from 'node:util'
import { Body } from '../../../http/body.js'
import type { Cancellation } from '../../../http/cancellation.js'
import type { GatewayError } from '../../../http/gateway-error.js'
import { OverloadError } from '../../../http/overload-error.js'
import { descriptors } from '../../../transport/descriptors.js'
import { CHUNK_SIZE, OPEN_FLAGS } from './disk-calls.js'
import { diskThread } from './disk-thread.js'
import { fileError, whenMissing } from './file-errors.js'
import type { ByteRange } from './ranges.js'

// Plain descriptors, since a `FileHandle` that a faulty module drops ends the process when Node 25 collects it.
const open = promisify(fs.open)
const fstat = promisify(fs.fstat)
const read = promisify(fs.read)

/** A part of a response's body: bytes of the file, or text between them. */
export type Piece = ByteRange | Buffer

/** One version of a file. Its owner calls either `body` or `close`. */
export class OpenFile {
  readonly size: number
  readonly modifiedMs: number
  #descriptor: number | undefined
  /** A file of one chunk is read at once, so that a slow client holds no descriptor for it. */
  #content: Buffer | undefined
  #reading: Promise<unknown> | undefined
  #tag: string | undefined

  /** A small file, which has no descriptor and so may have many owners. `undefined` when it has gone or grown. */
  static async openToShare(path: string): Promise<OpenFile | undefined> {
    const content = descriptors.hasRoomForUpstream ? await diskThread.ask('read', path) : undefined
    if (content !== undefined) {
      const [bytes, mtimeMs] = content
      const file = new OpenFile(undefined, { size: bytes.byteLength, mtimeMs })
      file.#content = Buffer.from(bytes)
      return file
    }
    const file = await OpenFile.open(path)
    if (file === undefined || file.size <= CHUNK_SIZE) return file
    file.close()
    return undefined
  }

  /** `undefined` when the file has gone. */
  static async open(path: string): Promise<OpenFile | undefined> {
    if (!descriptors.hasRoomForUpstream) throw new OverloadError('descriptors', descriptors.shortage)
    descriptors.files++
    let descriptor: number | undefined
    let staysOpen = false
    try {
      descriptor = await open(path, OPEN_FLAGS)
      const stats = await fstat(descriptor)
      if (!stats.isFile()) return undefined
      const file = new OpenFile(descriptor, stats)
      staysOpen = file.size > CHUNK_SIZE
      if (!staysOpen) {
        file.#content = await file.#read(0, file.size)
        file.#descriptor = undefined
      }
      return file
    } catch (error) {
      return whenMissing(error, undefined)
    } finally {
      if (!staysOpen) release(descriptor)
    }
  }

  private constructor(descriptor: number | undefined, { size, mtimeMs }: Pick<Stats, 'size' | 'mtimeMs'>) {
    this.#descriptor = descriptor
    this.size = size
    this.modifiedMs = mtimeMs
  }

  /**
   * A small file's tag comes from its content. Reproducible builds give every release the same time, and an
   * `index.html` keeps its size when only the hashes in it change.
   */
  entityTag(): string {
    if (this.#content === undefined) return `${Math.floor(this.modifiedMs).toString(36)}-${this.size.toString(36)}`
    this.#tag ??= createHash('sha256').update(this.#content).digest('base64url').slice(0, 22)
    return this.#tag
  }

  /** Reads only as fast as the body is taken. The file is closed when the body or the request ends in any way. */
  body(pieces: readonly Piece[], cancellation: Cancellation): Body {
    const content = this.#content
    if (content !== undefined) {
      const bytes = pieces.map((piece) => (Buffer.isBuffer(piece) ? piece : content.subarray(piece.start, piece.end)))
      return Body.of(bytes.length === 1 ? (bytes[0] as Buffer) : Buffer.concat(bytes))
    }
    let resume = (): void => {}
    const pulled = () =>
      new Promise<void>((resolve) => {
        resume = resolve
      })
    const body = new Body({ pull: () => resume(), cancel() {} }, lengthOf(pieces))
    const pump = async (): Promise<void> => {
      await pulled()
      let left = lengthOf(pieces)
      for await (const chunk of this.#chunks(pieces)) {
        left -= chunk.length
        // The end does not wait: a client that has every byte may leave, and would count as having left early.
        if (!body.push(chunk) && left > 0) await pulled()
      }
      body.end()
    }
    pump().catch((error: unknown) => body.fail(fileError(error)))

    const fail = (reason: GatewayError): void => body.fail(reason)
    body.whenSettled(() => {
      cancellation.unsubscribe(fail)
      this.close()
    })
    cancellation.subscribe(fail)
    return body
  }

  close(): void {
    const descriptor = this.#descriptor
    if (descriptor === undefined) return
    this.#descriptor = undefined
    // A read that is still queued would get whatever is opened next under this number.
    void Promise.allSettled([this.#reading]).then(() => release(descriptor))
  }

  async *#chunks(pieces: readonly Piece[]): AsyncGenerator<Buffer> {
    for (const piece of pieces) {
      if (Buffer.isBuffer(piece)) yield piece
      else {
        for (let at = piece.start; at < piece.end; at += CHUNK_SIZE) {
          yield await this.#read(at, Math.min(CHUNK_SIZE, piece.end - at))
        }
      }
    }
  }

  async #read(position: number, length: number): Promise<Buffer> {
    const chunk = Buffer.allocUnsafe(length)
    for (let filled = 0; filled < length; ) {
      if (this.#descriptor === undefined) throw new Error('the file is closed')
      const reading = read(this.#descriptor, chunk, filled, length - filled, position + filled)
      this.#reading = reading
      const { bytesRead } = await reading
      if (bytesRead === 0) throw new Error('the file was truncated while it was being read')
      filled += bytesRead
    }
    return chunk
  }
}

export function lengthOf(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, piece) => sum + (Buffer.isBuffer(piece) ? piece.length : piece.end - piece.start), 0)
}

function release(descriptor: number | undefined): void {
  if (descriptor === undefined) descriptors.files--
  else fs.close(descriptor, () => descriptors.files--)
}
