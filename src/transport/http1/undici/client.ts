// All that depends on undici's internals is in this folder, which is why package.json pins its version exactly.
import { createRequire } from 'node:module'
import type { Socket } from 'node:net'
import type { Client, Dispatcher } from 'undici'
import type { HttpRequest } from '../../../http/messages.js'
import { LONGEST_TIMER_MS } from '../../../time/clock.js'

/** The private members of undici's response parser that this file uses. */
interface Parser {
  contentLength: string
  statusText: string
  timeoutType: number
  onStatus(piece: Buffer): number
  setTimeout(delay: number, type: number): void
}

let ClientClass: typeof Client | undefined

/**
 * undici is slow to load, and `sluice check` and `explain` build upstreams that never start, so it is loaded on demand.
 * Its index is avoided, because that installs a global dispatcher, which the host program's `fetch` would then use.
 */
export function loadUndici(): { Client: typeof Client } {
  ClientClass ??= createRequire(import.meta.url)('undici/lib/dispatcher/client.js') as typeof Client
  return { Client: ClientClass }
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
      // undici breaks if `connected` is called before `connect` has returned.
      queueMicrotask(() => {
        if (!usable) return connected(new Error('other side closed'), null)
        connected(null, socket)
        const parser = parserOf(socket)
        if (!parser) return
        parser.setTimeout = noteTimeoutType
        parser.onStatus = appendStatusText
      })
    },
    maxHeaderSize: Math.min(maxHeaderSize, Number.MAX_SAFE_INTEGER),
    // The client still gets one request at a time. With 1, undici would spend a `setImmediate` on each response.
    pipelining: 2,
    headersTimeout: 0,
    bodyTimeout: 0,
    keepAliveTimeout: LONGEST_TIMER_MS,
    keepAliveMaxTimeout: LONGEST_TIMER_MS,
    keepAliveTimeoutThreshold: -LONGEST_TIMER_MS,
  })
}

/** Sends a request, with `path`, `headers` and `body` in place of its own. */
export function dispatch(
  client: Client,
  { method, upgrade }: HttpRequest,
  path: string,
  headers: string[],
  body: Buffer | undefined,
  handler: Dispatcher.DispatchHandler,
): void {
  // Without `reset: false` undici closes the socket after a HEAD, and after a GET or DELETE with a body.
  // It would work out a `servername` from each `Host`, for a TLS handshake that is not its own.
  const options = { method, path, headers, body, upgrade, reset: false, blocking: false, servername: 'unused' }
  client.dispatch(options, handler)
}

/** Whether undici refused to write the request, because of a character in a field for example. */
export function isInvalidRequest({ code }: NodeJS.ErrnoException): boolean {
  return code === 'UND_ERR_INVALID_ARG' || code === 'UND_ERR_NOT_SUPPORTED'
}

/** Whether undici closed the socket because the response said that it would not be kept alive. */
export function isAnnouncedClose({ code }: NodeJS.ErrnoException): boolean {
  return code === 'UND_ERR_INFO'
}

/**
 * Replaces the parser's `setTimeout`. No option turns off undici's idle timer, which it sets and clears for every
 * request.
 */
function noteTimeoutType(this: Parser, _delay: number, type: number): void {
  this.timeoutType = type
}

/**
 * Replaces the parser's `onStatus`, which keeps only the last piece of a reason phrase that spans several reads, and
 * decodes it as UTF-8.
 */
function appendStatusText(this: Parser, piece: Buffer): number {
  this.statusText += piece.toString('latin1')
  return 0
}

/**
 * A 304 may state the length of a body that it does not carry (RFC 9110, 8.6). undici's parser would report those bytes
 * as missing and close the connection.
 */
export function forgetStatedLength(socket: Socket): void {
  const parser = parserOf(socket)
  if (parser) parser.contentLength = ''
}

function parserOf(socket: Socket): Parser | null | undefined {
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'parser')
  return key && Reflect.get(socket, key)
}
