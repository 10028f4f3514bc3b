import type { Socket } from 'node:net'
import { type FieldName, fieldName } from '../../../http/field-name.js'
import { HeaderList } from '../../../http/header-list.js'
import { isFieldValue } from '../../../http/syntax.js'

const LENGTH_PREFIX = '\r\ncontent-length:'
const END = '\r\n\r\n'

/** A request's fields, in two parts. */
export interface SplitFields {
  /** The fields that bypass undici, for `editNextHead`. Each line has its line break before it. */
  lines: string
  /** The names and values that undici checks and writes. */
  forUndici: string[]
}

/**
 * Leaves undici only `Host`, since it takes several times as long to check and write a field. If there is a field that it
 * must act on, convert or refuse, it gets them all, which keeps their order. `defaultHost` is for a request without `Host`.
 */
export function splitFields(raw: readonly string[], defaultHost: string | undefined): SplitFields {
  const hosts: string[] = []
  let lines = ''
  for (let at = 0; at < raw.length; at += 2) {
    const text = raw[at]
    const value = raw[at + 1]
    // A module in JavaScript can set what is no string.
    if (typeof text !== 'string' || typeof value !== 'string') return allForUndici(raw, defaultHost)
    const name = fieldName(text)
    if (name.lower === 'host') hosts.push(text, value)
    else if (isOrdinary(name) && isFieldValue(value)) lines += name.linePrefix + value
    else return allForUndici(raw, defaultHost)
  }
  return { lines, forUndici: hosts.length > 0 || defaultHost === undefined ? hosts : ['host', defaultHost] }
}

/** Whether undici would only copy the field. `TE` is the one hop-by-hop field that is often passed on. */
function isOrdinary({ lower, isValid, isHopByHop }: FieldName): boolean {
  return isValid && (isHopByHop ? lower === 'te' : lower !== 'content-length' && lower !== 'expect')
}

function allForUndici(raw: readonly string[], defaultHost: string | undefined): SplitFields {
  const fields = new HeaderList([...raw])
  if (defaultHost !== undefined && !fields.has('host')) fields.add('host', defaultHost)
  return { lines: '', forUndici: fields.raw }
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
