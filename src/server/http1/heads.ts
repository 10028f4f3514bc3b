import type { ServerResponse } from 'node:http'
import { fieldName } from '../../http/field-name.js'
import { STATUS_CODES, validateHeaderName, validateHeaderValue } from '../../http/node-http.js'
import { isFieldValue } from '../../http/syntax.js'

/** A status line and fields, to be written as latin1 and ended by an empty line. Throws on an invalid status or field. */
export function headLines(status: number, reason: string | undefined, fields: readonly string[]): string {
  if (!(Number.isInteger(status) && status >= 100 && status <= 999)) throw new RangeError(`${status} is no status`)
  let head = `HTTP/1.1 ${status} ${reasonPhrase(status, reason)}`
  let needsDate = status >= 200
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string
    const value = fields[at + 1] as string
    const { lower, isValid, linePrefix } = fieldName(name)
    // Node's validators are slower, so they are called only to throw their error.
    if (!isValid) validateHeaderName(name)
    if (value === undefined || !isFieldValue(value)) validateHeaderValue(name, value)
    if (lower === 'date') needsDate = false
    head += linePrefix + value
  }
  return needsDate ? `${head}\r\nDate: ${new Date().toUTCString()}\r\n` : `${head}\r\n`
}

function reasonPhrase(status: number, given: string | undefined): string {
  const usual = STATUS_CODES[status] ?? ''
  return given === undefined || given === usual || !isFieldValue(given) ? usual : given
}

/**
 * Sets the text that Node sends before a response's body. The public `writeHead` corrupts a non-ASCII
 * `Content-Disposition` that follows `Content-Length`, and leaves the response unusable when it throws.
 */
export function setHead(outgoing: ServerResponse, text: string, chunked: boolean): void {
  ;(outgoing as ServerResponse & { _header: string })._header = text
  outgoing.chunkedEncoding = chunked
}
