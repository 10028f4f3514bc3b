import { createRequire } from 'node:module'
import { basename, extname } from 'node:path'
import { LosslessNumber } from 'lossless-json'
import { isToken } from '../../http/syntax.js'
import { OCTET_STREAM } from '../bytes.js'
import { ConversionError } from '../converter.js'
import { isBytes, isStream, toBuffer } from '../values.js'

export type PartContent = Buffer | Blob | AsyncIterable<Uint8Array | string>

export interface FilePart {
  filename: string | undefined
  contentType: string
  /** The fields of its head beside `Content-Disposition` and `Content-Type`. */
  headers?: Field[]
  content: PartContent | string
}

type Field = [name: string, value: string]

/**
 * Describes a file to send. It has no `path`, since it may come from a client's JSON, which must never name a local
 * file.
 */
interface FileDescriptor {
  filename?: string | undefined
  contentType?: string | undefined
  headers?: object | undefined
  content?: unknown
  base64?: string | undefined
}

const DESCRIPTOR_KEYS = new Set(['filename', 'contentType', 'headers', 'content', 'base64'])

/** Loaded on first use, since its table of types is large. */
let mimeTypes: typeof import('mime-types') | undefined

/** A file read from a multipart body. It can be sent again as it is, or in its JSON form. */
export class ReceivedFile {
  readonly filename: string | undefined
  readonly contentType: string
  readonly content: Buffer

  constructor(filename: string | undefined, contentType: string, content: Buffer) {
    this.filename = filename
    this.contentType = contentType
    this.content = content
  }

  toJSON(): FileDescriptor {
    return { filename: this.filename, contentType: this.contentType, base64: this.content.toString('base64') }
  }
}

function isFile(value: unknown): boolean {
  return isBinary(value) || isFileDescriptor(value)
}

/** Which values are files, and the parts that they become. */
export interface FileRules {
  isFile(value: unknown): boolean
  partOf(field: string, value: unknown): FilePart
}

export const programFiles: FileRules = { isFile, partOf: (field, value) => filePart(field, value, typeByName) }

/**
 * For a body that the gateway converts. It claims no type that the sender did not, and an object with any further
 * member, even `headers`, is the sender's data.
 */
export const convertedFiles: FileRules = {
  isFile: (value) =>
    isBinary(value) || (isFileDescriptor(value) && !('headers' in value) && unknownKeyOf(value) === undefined),
  partOf: (field, value) => filePart(field, value, () => false),
}

/** Whether a member is a file that only multipart can carry. */
export function holdsFile(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false
  const needsPart = (member: unknown): boolean =>
    member instanceof Blob || isStream(member) || (isFileDescriptor(member) && isBinary(member.content))
  return Object.values(value).some((member) => (Array.isArray(member) ? member.some(needsPart) : needsPart(member)))
}

/**
 * `value` must pass `isFile`. A missing name or type is taken from the content. Failing that, the name is the field's,
 * and `guessType` is asked for the type.
 */
function filePart(field: string, value: unknown, guessType: typeof typeByName): FilePart {
  const file: FileDescriptor = isFileDescriptor(value) ? value : { content: value }
  const unknown = unknownKeyOf(file)
  if (unknown !== undefined) {
    throw new ConversionError(
      'unwritable',
      `A file takes filename, contentType, headers and content, but not ${unknown}`,
    )
  }
  const { content, base64 } = file
  const headers = fieldsOf(file.headers ?? {})
  const contentType = file.contentType ?? headers.find(isContentType)?.[1]
  const source = base64 === undefined ? (content as PartContent | string) : fromBase64(base64)
  const filename = file.filename ?? ownName(source)
  const type = contentType || (source instanceof Blob && source.type) || guessType(filename) || OCTET_STREAM
  if (!/^[ -~]+$/.test(type)) throw new ConversionError('unwritable', "A file's contentType is not printable ASCII")
  return {
    // A part with only a type gets no filename: it may be the JSON that goes with an upload.
    filename: filename ?? (contentType === undefined ? field : undefined),
    contentType: type,
    headers: headers.filter((header) => !isContentType(header)),
    content: isBytes(source) ? toBuffer(source) : source,
  }
}

function isBinary(value: unknown): boolean {
  return isBytes(value) || value instanceof Blob || isStream(value)
}

function isFileDescriptor(value: unknown): value is FileDescriptor {
  if (typeof value !== 'object' || value === null || !('content' in value || 'base64' in value)) return false
  const { filename, contentType, headers, content, base64 } = value as FileDescriptor
  const labels = [filename, contentType].filter((label) => label !== undefined)
  if (labels.some((label) => typeof label !== 'string')) return false
  // Bytes with a file name are a file whatever stands beside them, so that a misspelt key is reported, not sent as JSON.
  if (filename !== undefined && isBinary(content) && base64 === undefined) return true
  if (unknownKeyOf(value) !== undefined || (headers !== undefined && typeof headers !== 'object')) return false
  if (base64 !== undefined && content !== undefined) return false
  return isBinary(content) || ((labels.length > 0 || Boolean(headers)) && typeof (content ?? base64) === 'string')
}

function unknownKeyOf(file: object): string | undefined {
  return Object.keys(file).find((key) => !DESCRIPTOR_KEYS.has(key))
}

/** `headers` is a mapping, pairs or `Headers`, as in a call. No message quotes it, since it may hold a secret. */
function fieldsOf(headers: object): Field[] {
  const refusal = (reason: string): Error => new ConversionError('unwritable', `A part's headers ${reason}`)
  const isPairs = typeof headers === 'object' && Symbol.iterator in headers
  const entries = isPairs ? [...(headers as Iterable<unknown>)] : Object.entries(headers)
  if (typeof headers !== 'object' || !entries.every(Array.isArray)) throw refusal('must be a mapping or pairs')
  return entries.flatMap(([name, values]) =>
    [values ?? []].flat().map((value: unknown): Field => {
      if (typeof name !== 'string' || !isToken(name)) throw refusal('have an invalid name')
      if (/^content-disposition$/i.test(name)) throw refusal('cannot set Content-Disposition; give a filename')
      // A number in a client's JSON may be an object that keeps its digits.
      const isScalar = typeof value !== 'object' || value instanceof LosslessNumber
      if (!isScalar || !/^[\t -~]*$/.test(String(value))) throw refusal('have a value that is not printable ASCII')
      return [name, String(value)]
    }),
  )
}

function isContentType([name]: Field): boolean {
  return name.toLowerCase() === 'content-type'
}

function typeByName(filename = ''): string | false {
  const extension = extname(filename)
  if (extension === '') return false
  mimeTypes ??= createRequire(import.meta.url)('mime-types') as typeof import('mime-types')
  return mimeTypes.lookup(extension)
}

/** A `File` has a name, and a stream from `fs` a path. */
function ownName(source: unknown): string | undefined {
  const { name, path } = source as { name?: unknown; path?: unknown }
  if (source instanceof Blob) return typeof name === 'string' ? name : undefined
  return typeof path === 'string' ? basename(path) : undefined
}

function fromBase64(text: string): Buffer {
  // Node's decoder silently skips invalid characters.
  if (!/^[\w+/\r\n-]*={0,2}$/.test(text.trimEnd()))
    throw new ConversionError('unwritable', "A file's base64 is malformed")
  return Buffer.from(text, 'base64')
}
