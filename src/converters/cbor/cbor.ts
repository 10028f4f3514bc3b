import { type Converter, written } from '../converter.js'
import { isData } from '../values.js'
import { CborReader } from './read.js'
import { toCbor } from './write.js'

/**
 * RFC 8949. Written here because cbor-x renames `__proto__`, refuses strings that come in chunks, rounds decimal
 * fractions, and follows references, by which a few bytes stand for a value of any size.
 */
export const cborConverter: Converter = {
  name: 'cbor',
  mediaTypes: ['application/cbor'],
  canRead: isCborType,
  canWrite: (value, mediaType) =>
    mediaType !== undefined && isCborType(mediaType) && (isData(value) || typeof value === 'string'),
  read: (bytes, options) => new CborReader(bytes, options).document(),
  write: (value, { contentType = 'application/cbor' }) => written(contentType, toCbor(value)),
}

function isCborType(mediaType: string): boolean {
  return /^application\/(?:.+\+)?cbor$/.test(mediaType)
}
