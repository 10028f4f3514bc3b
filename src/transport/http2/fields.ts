import { fieldName } from '../../http/field-name.js'
import { HeaderList } from '../../http/header-list.js'
import { isHopByHop, tokensOf } from '../../http/hop-by-hop.js'
import { validateHeaderName, validateHeaderValue } from '../../http/node-http.js'
import { isFieldValue } from '../../http/syntax.js'
import type { Call } from '../connection.js'

/** Fields as Node takes them. */
export type Fields = Record<string, string | string[]>

/** Fields that HTTP/2 forbids or expresses differently, besides the hop-by-hop ones (RFC 9113, 8.2.2 and 8.3.1). */
const NOT_COPIED: ReadonlySet<string> = new Set(['host', 'content-length', 'expect', 'http2-settings'])
const EXPECTS_BODY: ReadonlySet<string> = new Set(['POST', 'PUT', 'PATCH'])
/** Lists of which Node reads only the first line. One line with all members means the same (RFC 9110, 5.3). */
const LIST_FIELDS: ReadonlySet<string> = new Set(['content-encoding', 'content-language', 'if-match', 'if-none-match'])
const SPACE = 0x20
const NOT_IN_TARGET = /[^\x21-\xff]/
const OUTER_BLANKS = /^[ \t]+|(?<![ \t])[ \t]+$/g

/** A prototype without `constructor` and the like. An object with none at all would be a slow dictionary from the start. */
const NO_KEYS: object = Object.create(null)

/** Throws on an invalid name or value. Node would end the whole session on a bad name, and send any value. */
export function fieldsOf({ raw }: HeaderList): Fields {
  const fields: Fields = Object.create(NO_KEYS)
  for (let at = 0; at < raw.length; at += 2) {
    const { lower: name, isValid, isHopByHop } = fieldName(raw[at] as string)
    if (!isValid) validateHeaderName(raw[at] as string)
    if (isHopByHop || NOT_COPIED.has(name)) continue
    const value = trimValue(raw[at + 1] as string)
    if (!isFieldValue(value)) validateHeaderValue(name, value)
    const earlier = fields[name]
    if (earlier === undefined) fields[name] = value
    else if (LIST_FIELDS.has(name)) fields[name] = `${earlier}, ${value}`
    else if (typeof earlier === 'string') fields[name] = [earlier, value]
    else earlier.push(value)
  }
  return fields
}

export function requestHead({ request, path, host }: Call, length: number | undefined): Fields {
  const { method, headers, body } = request
  const fields = fieldsOf(headers)
  const authority = headers.get('host') ?? host
  validateHeaderName(method)
  if (NOT_IN_TARGET.test(path)) throw new Error('the path holds a character that must be escaped')
  fields[':method'] = method
  fields[':path'] = path
  if (authority !== undefined) {
    validateHeaderValue('host', authority)
    fields[':authority'] = authority
  }
  if (tokensOf(headers.get('te')).includes('trailers')) fields.te = 'trailers'
  // Only the call to an auth service has it.
  const credentials = headers.get('proxy-authorization')
  if (credentials !== undefined) {
    validateHeaderValue('proxy-authorization', credentials)
    fields['proxy-authorization'] = credentials
  }
  if (length !== undefined) fields['content-length'] = String(length)
  else if (body === undefined && EXPECTS_BODY.has(method)) fields['content-length'] = '0'
  return fields
}

/**
 * Session options that let fields pass as they do in HTTP/1.1, in the releases of Node that have them. By default Node
 * refuses to repeat some fields, and drops a field with a blank at either end of its value.
 */
export const PASS_ALL_FIELDS: object = { strictSingleValueFields: false, strictFieldWhitespaceValidation: false }

/** A received value without the blanks around it, which are no part of it (RFC 9110, 5.5). */
export function trimValue(value: string): string {
  const hasBlank = value.charCodeAt(0) <= SPACE || value.charCodeAt(value.length - 1) <= SPACE
  return hasBlank ? value.replace(OUTER_BLANKS, '') : value
}

/** Calls `send`, and again for each field that a Node without `PASS_ALL_FIELDS` refuses to repeat. */
export function sendFields<T>(fields: Fields, send: (fields: Fields) => T): T {
  try {
    return send(fields)
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    // Node does not export which fields these are.
    const name = /"(.+)"/.exec(message)?.[1] ?? ''
    const values = fields[name]
    if (code !== 'ERR_HTTP2_HEADER_SINGLE_VALUE' || !Array.isArray(values)) throw error
    if (process.version.startsWith('v20.') && ':status' in fields) {
      fields[name] = values[0] as string
      fields[aliasOf(name)] = values.slice(1)
    } else fields[name] = asOneLine(name, values)
    return sendFields(fields, send)
  }
}

/** Bounded, since Node refuses to repeat only a fixed list of names. */
const joinedNames = new Set<string>()

/** Equal values go once. Different ones are joined, which may change their meaning, so the operator is told. */
function asOneLine(name: string, values: string[]): string {
  if (new Set(values).size === 1) return values[0] as string
  if (!joinedNames.has(name)) {
    joinedNames.add(name)
    process.emitWarning(
      `Node ${process.versions.node} cannot repeat ${name} over HTTP/2, so its values are joined by commas. Node 24.16 keeps them apart.`,
      { code: 'SLUICE_JOINED_FIELD' },
    )
  }
  return values.join(', ')
}

/**
 * Another key for the same name. Node 20 writes only the low byte of each character, after it has looked for repeats.
 * The characters from U+4E00 on have no letter case to change. In a request such a key would end the session.
 */
function aliasOf(name: string): string {
  return String.fromCharCode(0x4e00 + name.charCodeAt(0)) + name.slice(1)
}

export interface ReceivedFields {
  /** The end-to-end fields. */
  headers: HeaderList
  status: number
  contentLength: string | undefined
  /** The bytes of all names and values. */
  size: number
}

/** Reads Node's raw list: its header object drops some repeats and joins others. */
export function readFields(raw: string[]): ReceivedFields {
  const received: ReceivedFields = { headers: new HeaderList(), status: 0, contentLength: undefined, size: 0 }
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string
    const value = trimValue(raw[at + 1] as string)
    received.size += name.length + value.length
    if (name === ':status') received.status = Number(value)
    else if (name === 'content-length') received.contentLength = value
    else if (!isHopByHop(name)) received.headers.add(name, value)
  }
  return received
}
