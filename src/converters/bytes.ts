import { Readable } from 'node:stream'
import { ConversionError, type Converter, written } from './converter.js'
import { isBytes, isStream, toBuffer, toStream } from './values.js'

export const OCTET_STREAM = 'application/octet-stream'

/** Bytes and blobs are sent as they are, under any type. */
export const bytesConverter: Converter = {
  name: 'bytes',
  mediaTypes: [OCTET_STREAM],
  canRead: (mediaType) =>
    /^(?:image|audio|video|font)\/|^application\/(?:octet-stream|pdf|zip|gzip)$|^$/.test(mediaType),
  canWrite: (value) => isBytes(value) || value instanceof Blob,
  read: (bytes) => bytes,
  write(value, { contentType }) {
    if (isBytes(value)) return written(contentType ?? OCTET_STREAM, toBuffer(value))
    if (!(value instanceof Blob)) throw new ConversionError('unwritable', 'The value is not bytes')
    return {
      contentType: contentType ?? (value.type || OCTET_STREAM),
      content: toStream(value.stream()),
      length: value.size,
    }
  },
}

/** No response is read as a stream unless that is asked for by name. */
export const streamConverter: Converter = {
  name: 'stream',
  mediaTypes: [],
  canRead: () => false,
  canWrite: isStream,
  read: (bytes) => Readable.from([bytes], { objectMode: false }),
  write(value, { contentType = OCTET_STREAM }) {
    if (!isStream(value)) throw new ConversionError('unwritable', 'The value is not a stream')
    return { contentType, content: toStream(value) }
  },
}
