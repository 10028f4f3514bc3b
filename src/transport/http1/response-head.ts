import type { Socket } from 'node:net'
import { HeaderList } from '../../http/header-list.js'
import { isHopByHop, removeNamedByConnection } from '../../http/hop-by-hop.js'
import { isStreamType } from '../exchange-rules.js'

/** A response's fields, sorted into those that travel on and what the rest say about the connection. */
export interface ResponseHead {
  headers: HeaderList
  contentLength: string | undefined
  transferEncoding: string | undefined
  keepAlive: string | undefined
  upgrade: string | undefined
  isStream: boolean
}

export function readHead(raw: Buffer[]): ResponseHead {
  const head: ResponseHead = {
    headers: new HeaderList(),
    contentLength: undefined,
    transferEncoding: undefined,
    keepAlive: undefined,
    upgrade: undefined,
    isStream: false,
  }
  let connection: string | undefined
  for (let at = 0; at + 1 < raw.length; at += 2) {
    const name = (raw[at] as Buffer).toString('latin1')
    const value = (raw[at + 1] as Buffer).toString('latin1')
    const lowerName = name.toLowerCase()
    if (lowerName === 'content-length') head.contentLength = value.trim()
    else if (!isHopByHop(lowerName)) {
      if (lowerName === 'content-type') head.isStream = isStreamType(value)
      head.headers.add(name, value)
    } else if (lowerName === 'connection') connection = joined(connection, value)
    else if (lowerName === 'transfer-encoding') head.transferEncoding = joined(head.transferEncoding, value)
    else if (lowerName === 'keep-alive') head.keepAlive = value
    else if (lowerName === 'upgrade') head.upgrade = joined(head.upgrade, value)
  }
  removeNamedByConnection(head.headers, connection)
  return head
}

function joined(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier}, ${value}`
}

/**
 * A 304 may state the length of the body that it stands for (RFC 9110, 8.6). undici's parser would miss those bytes
 * and close the connection.
 */
export function forgetStatedLength(socket: Socket): void {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'parser')
  if (key !== undefined) Reflect.get(socket, key).contentLength = ''
}

const HINTED_TIMEOUT = /\btimeout\s*=\s*"?(\d+)/i
const LONGEST_MARGIN_MS = 1000

/** How long a connection may stand idle by a `Keep-Alive` hint, with a margin so that we close it first. */
export function idleLimitOf(keepAlive: string): number {
  const seconds = HINTED_TIMEOUT.exec(keepAlive)?.[1]
  if (seconds === undefined) return Infinity
  const ms = Number(seconds) * 1000
  return ms - Math.min(LONGEST_MARGIN_MS, ms / 4)
}
