import http2, { type ClientHttp2Stream, type OutgoingHttpHeaders, type SecureClientSessionOptions } from 'node:http2'
import { Readable } from 'node:stream'
import type { Test } from 'tap'
import { Journal } from './journal.js'
import { within } from './wait.js'

export interface Http2Request {
  method?: string
  headers?: OutgoingHttpHeaders
  body?: string | Uint8Array | Readable
}

/** An HTTP/2 connection that ends with the test. Its replies have the shape of those in client.ts. */
export function http2Client(t: Test, url: string, options: SecureClientSessionOptions = {}) {
  const session = http2.connect(url, { maxSendHeaderBlockLength: 2 ** 24, ...options }).on('error', () => {})
  const goaways = new Journal<number>('GOAWAY')
  session.on('goaway', (code) => goaways.add(code))
  t.teardown(() => session.destroy())

  /** A stream whose request is left open, unless it is a GET or a HEAD. */
  function open(path: string, headers: OutgoingHttpHeaders = {}, streamOptions = {}): ClientHttp2Stream {
    return session.request({ ':path': path, ...headers }, streamOptions).on('error', () => {})
  }

  function request(path: string, { method = 'GET', headers, body }: Http2Request = {}) {
    const isWhole = body !== undefined && !(body instanceof Readable)
    const length = isWhole ? { 'content-length': Buffer.byteLength(body) } : {}
    const stream = open(path, { ':method': method, ...length, ...headers }, { endStream: body === undefined })
    if (body instanceof Readable) body.pipe(stream)
    else if (body !== undefined) stream.end(body)
    return replyOf(stream)
  }

  return { session, goaways, open, request }
}

/** Reads all of a stream's answer. `status` is 0 if no head came. */
export async function replyOf(stream: ClientHttp2Stream) {
  const chunks: Buffer[] = []
  const seen = { status: 0, headers: {}, rawHeaders: [], trailers: {}, interim: [] }
  stream
    .on('headers', (headers) => seen.interim.push({ statusCode: headers[':status'], headers }))
    .on('response', (headers, _, rawHeaders) =>
      Object.assign(seen, { status: headers[':status'], headers, rawHeaders }),
    )
    .on('trailers', (trailers) => Object.assign(seen.trailers, trailers))
    .on('data', (chunk) => chunks.push(chunk))
  await within('the end of a stream', new Promise((resolve) => stream.on('end', resolve).on('close', resolve)))
  const bytes = Buffer.concat(chunks)
  const reply = { ...seen, bytes, text: bytes.toString(), complete: !stream.rstCode }
  return Object.defineProperty(reply, 'json', { get: () => JSON.parse(reply.text) })
}
