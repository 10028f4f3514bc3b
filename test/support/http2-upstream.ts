import http2, { type IncomingHttpHeaders, type SecureServerOptions, type ServerHttp2Stream } from 'node:http2'
import type { Test } from 'tap'
import { Journal } from './journal.js'
import { listen } from './upstream.js'

export interface SeenStream {
  stream: ServerHttp2Stream
  headers: IncomingHttpHeaders
  rawHeaders: string[]
}

export function answer(stream: ServerHttp2Stream, body: string | Buffer = 'ok', headers = {}): void {
  stream.respond(headers)
  stream.end(body)
}

/** An HTTP/2 server that hands over each stream as soon as its head is in. With a `cert` it speaks TLS. */
export async function http2Upstream(
  t: Test,
  onStream: (seen: SeenStream, index: number) => unknown = ({ stream }) => answer(stream),
  options: SecureServerOptions = {},
) {
  const streams = new Journal<SeenStream>('stream')
  const server = options.cert ? http2.createSecureServer(options) : http2.createServer(options)
  server.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _: number, rawHeaders: string[]) => {
    const seen = { stream: stream.on('error', () => {}), headers, rawHeaders }
    streams.add(seen)
    onStream(seen, streams.length - 1)
  })
  return { ...(await listen(t, server, {}, options.cert ? 'https' : 'http')), streams }
}
