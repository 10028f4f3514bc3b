import type { ServerResponse } from 'node:http'
import { type FieldName, fieldName } from '../../http/field-name.js'
import type { HeaderList } from '../../http/header-list.js'
import { STATUS_CODES, validateHeaderName, validateHeaderValue } from '../../http/node-http.js'
import { isFieldValue } from '../../http/syntax.js'

/**
 * A status line and the fields that `passes` accepts, to be written as latin1 and ended by an empty line. Throws on an
 * invalid status or field.
 */
export function headLines(
  status: number,
  reason: string | undefined,
  { raw }: HeaderList,
  passes: (name: FieldName) => boolean = () => true,
): string {
  let head = statusLine(status, reason)
  let needsDate = status >= 200
  for (let at = 0; at < raw.length; at += 2) {
    const name = fieldName(raw[at] as string)
    if (!passes(name)) continue
    // Node's validators are slower, so they are called only to throw their error.
    if (!name.isValid) validateHeaderName(raw[at] as string)
    if (name.lower === 'date') needsDate = false
    head += name.linePrefix + checkedValue(raw[at] as string, raw[at + 1] as string)
  }
  return needsDate ? `${head}\r\nDate: ${new Date().toUTCString()}\r\n` : `${head}\r\n`
}

/** The value as text. Throws if no field may have it. */
export function checkedValue(name: string, value: string | number): string {
  // A module in JavaScript can set an object. It is converted once, so that what is checked is what is written.
  const text = value === undefined ? value : `${value}`
  if (text === undefined || !isFieldValue(text)) validateHeaderValue(name, text)
  return text
}

function statusLine(status: number, reason: string | undefined): string {
  if (status === 200 && (reason === undefined || reason === 'OK')) return 'HTTP/1.1 200 OK'
  if (!(Number.isInteger(status) && status >= 100 && status <= 999)) throw new RangeError(`${status} is no status`)
  return `HTTP/1.1 ${status} ${reason !== undefined && isFieldValue(reason) ? reason : (STATUS_CODES[status] ?? '')}`
}

/**
 * Sets the text that Node sends before a response's body. The public `writeHead` corrupts a non-ASCII
 * `Content-Disposition` that follows `Content-Length`, and leaves the response unusable when it throws.
 */
export function setHead(outgoing: ServerResponse, text: string, chunked: boolean): void {
  ;(outgoing as ServerResponse & { _header: string })._header = text
  outgoing.chunkedEncoding = chunked
}
