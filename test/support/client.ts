import http, { type IncomingHttpHeaders, type IncomingMessage, type InformationEvent } from 'node:http'
import https from 'node:https'
import { Readable } from 'node:stream'
import { within } from './wait.js'

/** Node's own options, TLS ones included. `path` is sent as it is, where a URL would be tidied. */
export interface RequestOptions extends https.RequestOptions {
  body?: string | Uint8Array | Readable
}

export interface Reply {
  status: number
  reason: string
  headers: IncomingHttpHeaders
  rawHeaders: string[]
  trailers: NodeJS.Dict<string>
  /** The 1xx heads that came first. */
  interim: InformationEvent[]
  bytes: Buffer
  text: string
  /** The body, parsed when asked for. */
  readonly json: ReturnType<typeof JSON.parse>
  /** False when the body broke off. */
  complete: boolean
}

/** Sends one request on a connection of its own, and reads all of the answer. Rejects only when no head arrives. */
export function request(url: string, { body, ...options }: RequestOptions = {}): Promise<Reply> {
  const reply = new Promise<Reply>((resolve, reject) => {
    const interim: InformationEvent[] = []
    const outgoing = (url.startsWith('https:') ? https : http).request(url, {
      agent: false,
      maxHeaderSize: 1024 * 1024,
      ...options,
    })
    outgoing.on('information', (head) => interim.push(head))
    outgoing.on('error', reject)
    outgoing.on('response', (incoming) => {
      outgoing.off('error', reject).on('error', () => {})
      resolve(read(incoming, interim))
    })
    if (body !== undefined && !outgoing.headersSent) frame(outgoing, body)
    if (body instanceof Readable) body.pipe(outgoing)
    else outgoing.end(body)
  })
  return within(`the answer to ${options.method ?? 'GET'} ${options.path ?? url}`, reply)
}

// Node frames no body by itself on GET, DELETE and the like.
function frame(outgoing: http.ClientRequest, body: string | Uint8Array | Readable): void {
  if (outgoing.hasHeader('content-length') || outgoing.hasHeader('transfer-encoding')) return
  if (body instanceof Readable) outgoing.setHeader('Transfer-Encoding', 'chunked')
  else outgoing.setHeader('Content-Length', Buffer.byteLength(body))
}

async function read(incoming: IncomingMessage, interim: InformationEvent[]): Promise<Reply> {
  const chunks: Buffer[] = []
  // A broken body shows in `complete`.
  incoming.on('data', (chunk) => chunks.push(chunk)).on('error', () => {})
  await new Promise((resolve) => incoming.on('close', resolve))
  const { statusCode: status = 0, statusMessage: reason = '', headers, rawHeaders, trailers, complete } = incoming
  const bytes = Buffer.concat(chunks)
  const reply = { status, reason, headers, rawHeaders, trailers, interim, bytes, text: bytes.toString(), complete }
  // Not enumerable, so that printing a reply that is not JSON does not throw.
  return Object.defineProperty(reply, 'json', { get: () => JSON.parse(reply.text) }) as Reply
}
