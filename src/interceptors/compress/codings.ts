import zlib, { type BrotliCompress, constants, type Gzip } from 'node:zlib'

export interface Coding {
  whole(bytes: Buffer): Buffer
  stream(): Gzip | BrotliCompress
  /** The flush that makes all input so far readable, and keeps the dictionary. */
  flush: number
}

/** Node's defaults, quality 11 and a 4 MiB window, are for files that are compressed once, ahead of time. */
const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 } }

export const CODINGS = {
  br: {
    whole: (bytes) => zlib.brotliCompressSync(bytes, BROTLI),
    stream: () => zlib.createBrotliCompress(BROTLI),
    flush: constants.BROTLI_OPERATION_FLUSH,
  },
  gzip: {
    whole: (bytes) => zlib.gzipSync(bytes),
    stream: () => zlib.createGzip(),
    flush: constants.Z_SYNC_FLUSH,
  },
} satisfies Record<string, Coding>
