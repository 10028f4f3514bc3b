import { fieldName } from '../../http/field-name.js'
import { HeaderList, joinValues } from '../../http/header-list.js'
import { removeNamedByConnection } from '../../http/hop-by-hop.js'
import { isStreamType } from '../exchange-rules.js'

/** A response's end-to-end fields, and the values of the fields that describe its framing and its connection. */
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
  const texts = decode(raw)
  for (let at = 0; at + 1 < texts.length; at += 2) {
    const name = texts[at] as string
    const value = texts[at + 1] as string
    const { lower: lowerName, isHopByHop } = fieldName(name)
    if (lowerName === 'content-length') head.contentLength = value.trim()
    else if (!isHopByHop) {
      if (lowerName === 'content-type') head.isStream = isStreamType(value)
      head.headers.add(name, value)
    } else if (lowerName === 'connection') connection = joinValues(connection, value)
    else if (lowerName === 'transfer-encoding') head.transferEncoding = joinValues(head.transferEncoding, value)
    else if (lowerName === 'keep-alive') head.keepAlive = value
    else if (lowerName === 'upgrade') head.upgrade = joinValues(head.upgrade, value)
  }
  removeNamedByConnection(head.headers, connection)
  return head
}

/** The pieces are nearly always views of one buffer, which is then decoded once instead of once for each piece. */
function decode(pieces: Buffer[]): string[] {
  const first = pieces[0]
  const last = pieces.at(-1)
  if (first === undefined || last === undefined) return []
  const { buffer, byteOffset: start } = first
  const size = last.buffer === buffer ? last.byteOffset + last.length - start : 0
  const text = size > 0 ? Buffer.from(buffer, start, size).toString('latin1') : ''
  return pieces.map((piece) => {
    const from = piece.byteOffset - start
    const to = from + piece.length
    return piece.buffer === buffer && from >= 0 && to <= size ? text.slice(from, to) : piece.toString('latin1')
  })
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
