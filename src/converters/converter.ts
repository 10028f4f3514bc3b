import type { Readable } from 'node:stream'

/** Reads and writes one body format. A media type here is in lower case and has no parameters. */
export interface Converter {
  /** What `as` and `convert` call it. */
  readonly name: string
  /** What it offers in `Accept`. The first is what it writes when no type is asked for. */
  readonly mediaTypes: readonly string[]
  canRead(mediaType: string): boolean
  /** With no `mediaType`: whether this is the format that such a value is sent in by default. */
  canWrite(value: unknown, mediaType: string | undefined): boolean
  /** Gives the value, or a promise of it. */
  read(bytes: Buffer, options: ReadOptions): unknown
  write(value: unknown, options: WriteOptions): Written | Promise<Written>
}

export interface MediaType {
  mediaType: string
  /** By lower-case name, without their quotes. */
  parameters: Readonly<Record<string, string>>
}

export interface ReadOptions extends MediaType {
  /** For text that does not name its charset; UTF-8 by default. */
  assumeCharset?: string | undefined
  /** A number that JavaScript would round or respell is to be kept as an object with its digits. */
  verbatim?: boolean | undefined
  /** Where to give up. A value may be one byte in the body, and a hundred in memory. */
  maxValues?: number | undefined
}

export interface WriteOptions {
  /** The `Content-Type` that was asked for, with any parameters. */
  contentType?: string | undefined
  /** Wins over a charset in `contentType`; UTF-8 if there is neither. */
  charset?: string | undefined
  /** Where to give up. A format that repeats a name for each item of a list can grow far beyond its source. */
  maxSize?: number | undefined
}

export interface Written {
  /** The `Content-Type` to send. It may add to the one asked for, as with a multipart boundary. */
  contentType: string
  content: Uint8Array | Readable
  /** In bytes, if it is known beforehand. */
  length?: number | undefined
}

/** Why a body could not be read or written. Whose fault that is, and so its status, only the caller knows. */
export class ConversionError extends Error {
  override readonly name = 'ConversionError'
  /** `unsupported` is a type or charset; `unwritable` is a value that the format or charset cannot hold. */
  readonly problem: 'malformed' | 'unsupported' | 'unwritable' | 'too_large'

  constructor(problem: ConversionError['problem'], message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause })
    this.problem = problem
  }
}

export function written(contentType: string, content: Uint8Array): Written {
  return { contentType, content, length: content.length }
}
