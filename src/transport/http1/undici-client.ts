import { createRequire } from 'node:module'
import type { Socket } from 'node:net'
import type { Client } from 'undici'
import { LONGEST_TIMER_MS } from '../../time/clock.js'

/** The parts of undici's response parser that are reached into. */
interface Parser {
  contentLength: string
  statusText: string
  timeoutType: number
  onStatus(piece: Buffer): number
  setTimeout(delay: number, type: number): void
}

let undici: typeof import('undici') | undefined

/** Not imported, as `sluice check` and `explain` build upstreams that never start, and it is slow to load. */
export function loadUndici(): typeof import('undici') {
  undici ??= createRequire(import.meta.url)('undici') as typeof import('undici')
  return undici
}

/** A `Client` with none of its own timers, which uses `socket` and never dials another. */
export function clientOn(socket: Socket, authority: string, maxHeaderSize: number): Client {
  const { Client } = loadUndici()
  let taken = false
  // Always `http:`, since TLS is already in place: with `https:` a change of `Host` would drop the socket.
  return new Client(`http://${authority}`, {
    connect(_options, connected) {
      const usable = !taken && !socket.destroyed
      taken = true
      // undici cannot take a socket while it is still asking for it.
      queueMicrotask(() => {
        if (!usable) return connected(new Error('other side closed'), null)
        connected(null, socket)
        const parser = parserOf(socket)
        if (!parser) return
        parser.setTimeout = noteTimeoutType
        parser.onStatus = gatherReason
      })
    },
    maxHeaderSize: Math.min(maxHeaderSize, Number.MAX_SAFE_INTEGER),
    // It is still given one request at a time. With 1 it would spend a `setImmediate` on each response.
    pipelining: 2,
    headersTimeout: 0,
    bodyTimeout: 0,
    keepAliveTimeout: LONGEST_TIMER_MS,
    keepAliveMaxTimeout: LONGEST_TIMER_MS,
    keepAliveTimeoutThreshold: -LONGEST_TIMER_MS,
  })
}

/** No option turns undici's idle timer off, and it is made and cleared once for every request. */
function noteTimeoutType(this: Parser, _delay: number, type: number): void {
  this.timeoutType = type
}

/** undici keeps only the last piece of a reason phrase that comes in several reads, and takes its bytes for UTF-8. */
function gatherReason(this: Parser, piece: Buffer): number {
  this.statusText += piece.toString('latin1')
  return 0
}

/**
 * A 304 may state the length of the body that it stands for (RFC 9110, 8.6). undici's parser would miss those bytes
 * and close the connection.
 */
export function forgetStatedLength(socket: Socket): void {
  const parser = parserOf(socket)
  if (parser) parser.contentLength = ''
}

function parserOf(socket: Socket): Parser | null | undefined {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'parser')
  return key && Reflect.get(socket, key)
}
