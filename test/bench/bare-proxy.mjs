// A proxy on Node's servers and undici that only copies messages: no routes, limits, timeouts, retries, metrics, added
// fields or care for failures. It has those of Sluice's shortcuts that gain most, so it shows about how far tuning could go.
import { readFileSync } from 'node:fs'
import http from 'node:http'
import { performServerHandshake } from 'node:http2'
import { connect } from 'node:net'
import { createServer } from 'node:tls'
import { setFlagsFromString } from 'node:v8'
import { Client } from 'undici'

const NO_TIMEOUTS = { headersTimeout: 0, bodyTimeout: 0 }

setFlagsFromString('--no-allocation-site-pretenuring')
const { port, upstreamPort, tls, cache } = JSON.parse(process.argv[2])
const idle = []
let cached

let batch = []
/** Runs `step` with the others, once every socket that is ready has been read. */
function afterReads(step) {
  if (batch.push(step) > 1) return
  setImmediate(() => {
    const steps = batch
    batch = []
    for (const one of steps) one()
  })
}

const isHopByHop = (name) => name.length === 10 && name.toLowerCase() === 'connection'

/** Calls `respond` with the upstream's whole response. */
function forward(method, path, headers, body, respond) {
  if (cached) return respond(cached)
  const client = idle.pop() ?? new Client(`http://127.0.0.1:${upstreamPort}`, { pipelining: 2, ...NO_TIMEOUTS })
  const response = { status: 502, fields: [], chunks: [] }
  const finish = () =>
    afterReads(() => {
      idle.push(client)
      if (cache && response.fields.includes('X-Copy')) cached = response
      respond(response)
    })
  client.dispatch(
    { method, path, headers, body, blocking: false },
    {
      onConnect() {},
      onHeaders(status, raw) {
        response.status = status
        for (let at = 0; at < raw.length; at += 2) {
          const name = raw[at].latin1Slice()
          if (!isHopByHop(name)) response.fields.push(name, raw[at + 1].latin1Slice())
        }
      },
      onData: (chunk) => response.chunks.push(chunk),
      onComplete: finish,
      onError: finish,
    },
  )
}

const bodyOf = ({ chunks }) => (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))

function serveHttp1(request, outgoing) {
  const { rawHeaders } = request
  const headers = []
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (!isHopByHop(rawHeaders[at])) headers.push(rawHeaders[at], rawHeaders[at + 1])
  }
  function respond(response) {
    let head = `HTTP/1.1 ${response.status} OK\r\n`
    for (let at = 0; at < response.fields.length; at += 2)
      head += `${response.fields[at]}: ${response.fields[at + 1]}\r\n`
    const body = bodyOf(response)
    const isSmall = body.length <= 8192
    outgoing._last = !outgoing.shouldKeepAlive
    outgoing._header = `${head}\r\n${isSmall ? body.latin1Slice() : ''}`
    outgoing.end(isSmall ? undefined : body)
  }
  const send = (body) => afterReads(() => forward(request.method, request.url, headers, body, respond))
  if (request.method === 'GET') send()
  else request.toArray().then((chunks) => send(bodyOf({ chunks })))
}

function serveHttp2(stream, { ':method': method, ':path': path }, _flags, raw) {
  const headers = []
  for (let at = 0; at < raw.length; at += 2) if (raw[at][0] !== ':') headers.push(raw[at], raw[at + 1])
  function respond(response) {
    if (stream.destroyed) return
    const head = { ':status': response.status }
    for (let at = 0; at < response.fields.length; at += 2)
      head[response.fields[at].toLowerCase()] = response.fields[at + 1]
    stream.respond(head, { endStream: false })
    stream.end(bodyOf(response))
  }
  stream.on('error', () => {})
  afterReads(() => forward(method, path, headers, undefined, respond))
}

function relay({ url, rawHeaders }, client) {
  const upstream = connect({ host: '127.0.0.1', port: upstreamPort, noDelay: true })
  const lines = rawHeaders.map((text, at) => (at % 2 === 0 ? `${text}: ` : `${text}\r\n`))
  upstream.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`)
  client.on('error', () => upstream.destroy()).pipe(upstream)
  upstream.on('error', () => client.destroy()).pipe(client)
}

const http1 = http.createServer({ keepAliveTimeout: 0 }, serveHttp1).on('upgrade', relay)
function serveTls(socket) {
  if (socket.alpnProtocol !== 'h2') return http1.emit('connection', socket)
  performServerHandshake(socket)
    .on('stream', serveHttp2)
    .on('error', () => {})
}
const tlsOptions = tls && {
  cert: readFileSync(tls.cert),
  key: readFileSync(tls.key),
  ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
  ciphers: 'TLS_AES_128_GCM_SHA256',
  noDelay: true,
}
;(tls ? createServer(tlsOptions, serveTls) : http1).listen(port, '127.0.0.1')
