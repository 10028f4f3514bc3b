import { Readable } from 'node:stream'
import { ConversionError } from './converter.js'

/** How deep a document may nest. Readers and writers recurse, and so does most code that is handed a value. */
export const MAX_DEPTH = 256

export function tooDeep(problem: 'malformed' | 'unwritable'): ConversionError {
  const hint = problem === 'unwritable' ? ', or holds itself' : ''
  return new ConversionError(problem, `The content nests deeper than ${MAX_DEPTH} levels${hint}`)
}

export function isBytes(value: unknown): value is ArrayBufferView | ArrayBuffer {
  return ArrayBuffer.isView(value) || value instanceof ArrayBuffer
}

/** The same memory, not a copy. */
export function toBuffer(bytes: ArrayBufferView | ArrayBuffer): Buffer {
  return bytes instanceof ArrayBuffer
    ? Buffer.from(bytes)
    : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

/** A Node stream, a web stream or an async generator. */
export function isStream(value: unknown): value is AsyncIterable<Uint8Array | string> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value
}

export function toStream(source: AsyncIterable<Uint8Array | string>): Readable {
  return source instanceof Readable ? source : Readable.from(source, { objectMode: false })
}

/** Whether a value is data that a format can lay out, and not text or bytes that are sent as they are. */
export function isData(value: unknown): boolean {
  if (['undefined', 'string', 'function', 'symbol'].includes(typeof value)) return false
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return true
  if (Object.getPrototypeOf(value) === Object.prototype) return !isStream(value)
  return !(isBytes(value) || isStream(value) || value instanceof Blob || isFieldList(value))
}

export function isFieldList(value: unknown): value is URLSearchParams | FormData {
  // By its tag, as undici's FormData is another class than Node's, and naming Node's loads all of fetch.
  return value instanceof URLSearchParams || Object.prototype.toString.call(value) === '[object FormData]'
}

/** Sets a member whatever its name: assigning to `__proto__` would change the prototype. */
export function setMember(object: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') object[name] = value
  else Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true })
}

/** Adds a member; a name that comes again makes a list. */
export function addMember(object: Record<string, unknown>, name: string, value: unknown): void {
  const earlier = Object.hasOwn(object, name) ? object[name] : undefined
  if (Array.isArray(earlier)) earlier.push(value)
  else setMember(object, name, earlier === undefined ? value : [earlier, value])
}
