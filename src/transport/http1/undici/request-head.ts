import type { Socket } from 'node:net'
import { fieldName } from '../../../http/field-name.js'
import { isFieldValue } from '../../../http/syntax.js'

const LENGTH_PREFIX = '\r\ncontent-length:'
const END = '\r\n\r\n'

/** A request's fields, in two parts. */
export interface SplitFields {
  /** The ordinary fields, for `editNextHead`. Each line has its line break before it. */
  lines: string
  /** The names and values that undici must see: those that it acts on, and those that it has to convert or refuse. */
  forUndici: string[]
}

/** undici takes several times as long to check and write a field. `defaultHost` is for a request without `Host`. */
export function splitFields(raw: readonly string[], defaultHost: string | undefined): SplitFields {
  const forUndici: string[] = []
  let lines = ''
  let needsHost = defaultHost !== undefined
  for (let at = 0; at < raw.length; at += 2) {
    const value = raw[at + 1] as string
    const { lower, isValid, isHopByHop, linePrefix } = fieldName(raw[at] as string)
    const isActedOn = isHopByHop || lower === 'host' || lower === 'content-length' || lower === 'expect'
    // A module in JavaScript can set a value that is no string.
    if (isValid && !isActedOn && typeof value === 'string' && isFieldValue(value)) lines += linePrefix + value
    else forUndici.push(raw[at] as string, value)
    if (lower === 'host') needsHost = false
  }
  if (needsHost) forUndici.push('host', defaultHost as string)
  return { lines, forUndici }
}

/**
 * Adds `lines` to the head that undici is about to send, in a single write. The fields that undici writes in lower case
 * get their usual spelling, which is the only one that some devices know. `framingLine` is for a body that undici does
 * not send.
 */
export function editNextHead(socket: Socket, lines: string, framingLine: string | undefined): void {
  const { write } = socket
  socket.write = (head: string | Uint8Array) => {
    socket.write = write
    return socket.write(editHead(head as string, lines, framingLine), 'latin1')
  }
}

/** undici writes `host`, `connection` and `upgrade` first, in this order, and `content-length` last. */
function editHead(head: string, lines: string, framingLine: string | undefined): string {
  const host = head.indexOf('\n') + 1
  const connection = head.indexOf('\n', host) + 1
  let text = `${head.slice(0, host)}H${head.slice(host + 1, connection)}C`
  let rest = connection + 1
  if (head.startsWith('connection: upgrade', connection)) {
    text += 'onnection: Upgrade\r\nU'
    rest = head.indexOf('\n', connection) + 2
  }
  const length = head.indexOf(LENGTH_PREFIX, connection)
  text += head.slice(rest, length < 0 ? -END.length : length) + lines
  if (framingLine !== undefined) return `${text}\r\n${framingLine}${END}`
  return length < 0 ? text + END : `${text}\r\nContent-Length:${head.slice(length + LENGTH_PREFIX.length)}`
}
