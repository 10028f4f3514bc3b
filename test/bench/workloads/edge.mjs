// What a gateway at the edge serves. Nearly all of it arrives over TLS. A proxy that lacks a feature is left out of its row.
import { once } from 'node:events'
import { mkdirSync, readFileSync } from 'node:fs'
import { connect } from 'node:http2'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { HOST, makeCertificate, makeToken } from '../credentials.mjs'
import { write } from '../files.mjs'
import { ab, h2load, webSockets } from '../generators.mjs'
import { BROWSER_FIELDS, REQUESTS } from '../requests.mjs'
import { grpcUpstream, webSocketUpstream } from '../upstream.mjs'
import { throughput } from './throughput.mjs'

const MESSAGE_BYTES = 128
const MANY_FILES = 2000
const GRPC_FIELDS = { 'content-type': 'application/grpc', te: 'trailers', 'user-agent': 'grpc-go/1.70.0' }

/** The peers that offer these features, set up to use them. */
function peersWith({ peers }, features) {
  return peers
    .filter(({ offers = [] }) => Object.keys(features).every((feature) => offers.includes(feature)))
    .map((peer) => ({ ...peer, command: (context) => peer.command({ ...features, ...context }) }))
}

function measure(bench, title, { features, upstreamPort, ...own }) {
  const peers = peersWith(bench, { tls: makeCertificate(bench.folder), ...features })
  const request = { ...REQUESTS.small, fieldsFor: () => BROWSER_FIELDS, generator: h2load, check: checkedCall, ...own }
  return throughput({ ...bench, peers, start: (peer) => bench.start(peer, upstreamPort) }, title, request)
}

/** One call over HTTP/2, with the response's fields and trailers together. */
async function call({ port }, { path, bodyFile }, fields) {
  const session = connect(`https://127.0.0.1:${port}`, { servername: HOST, rejectUnauthorized: false })
  const method = bodyFile ? 'POST' : 'GET'
  const stream = session.request({ ':method': method, ':path': path, ':authority': `${HOST}:${port}`, ...fields })
  if (bodyFile) stream.end(readFileSync(bodyFile))
  // A stream whose proxy has died closes without an error.
  const [head] = await once(stream, 'response', { signal: AbortSignal.timeout(10_000) })
  stream.on('trailers', (trailers) => Object.assign(head, trailers))
  const body = await buffer(stream)
  session.close()
  return { status: head[':status'], fields: head, size: body.length }
}

async function checkedCall(proxy, request) {
  const { status, fields, size } = await call(proxy, request, request.fieldsFor(proxy))
  if (status === 200 && size === request.size) return fields
  throw new Error(`${proxy.name} answered ${status} with ${size} bytes, not 200 with ${request.size}.`)
}

function handshake(bench) {
  // `ab` has no option for the key exchange. With a system's default that not every proxy takes, they would do different work.
  const lines = [
    'openssl_conf = init',
    '[init]',
    'ssl_conf = ssl',
    '[ssl]',
    'system_default = tls',
    '[tls]',
    'Groups = X25519:P-256',
  ]
  const opensslConfig = write(bench.folder, 'ab.cnf', `${lines.join('\n')}\n`)
  return measure(bench, 'A new TLS connection each', { generator: ab, opensslConfig })
}

async function token(bench) {
  const token = await makeToken(bench.folder)
  const signed = (text) => ({ ...BROWSER_FIELDS, Authorization: `Bearer ${text}` })
  const unguarded = { ...bench.peers[0], name: 'Sluice, no token', isOpen: true }
  unguarded.command = (context) => bench.peers[0].command({ ...context, token: undefined })
  async function check(proxy, request) {
    await checkedCall(proxy, request)
    if (proxy.isOpen) return
    const { status } = await call(proxy, request, signed(`${token.text.slice(0, -10)}AAAAAAAAAA`))
    if (status !== 401) throw new Error(`${proxy.name} answered a wrong signature with ${status}, not 401.`)
  }
  const fieldsFor = ({ isOpen }) => (isOpen ? BROWSER_FIELDS : signed(token.text))
  const peers = [...bench.peers, unguarded]
  await measure({ ...bench, peers }, 'HTTPS, an RS256 token', { features: { token }, fieldsFor, check })
}

function cacheHit(bench) {
  async function check(proxy, request) {
    const copy = async () => (await checkedCall(proxy, request))['x-copy']
    const first = await copy()
    if ((await copy()) !== first) throw new Error(`${proxy.name} did not answer from its cache.`)
  }
  return measure(bench, 'HTTPS, a cache hit', { ...REQUESTS.cached, features: { cache: true }, check })
}

function file(bench) {
  const files = join(bench.folder, 'public')
  mkdirSync(files, { recursive: true })
  write(files, REQUESTS.file.path, 'x'.repeat(REQUESTS.file.size))
  return measure(bench, 'HTTPS, a file of 10 KiB', { ...REQUESTS.file, features: { files } })
}

/** Requests for one file can share their work, and these cannot. Only wrk gives each request another path, so there is no TLS. */
function manyFiles(bench) {
  const files = join(bench.folder, 'public')
  for (let number = 1; number <= MANY_FILES; number++) {
    mkdirSync(join(files, `s${number}`), { recursive: true })
    write(join(files, `s${number}`), REQUESTS.file.path, 'x'.repeat(REQUESTS.file.size))
  }
  const peers = peersWith(bench, { files }).map((peer) => ({ ...peer, routes: MANY_FILES }))
  return throughput({ ...bench, peers }, 'Plain HTTP, 2,000 files of 10 KiB', REQUESTS.file)
}

async function grpc(bench) {
  // A message is a flag for compression, its length, and its bytes.
  const message = Buffer.alloc(5 + MESSAGE_BYTES)
  message.writeUInt32BE(MESSAGE_BYTES, 1)
  async function check(proxy, request) {
    const status = (await checkedCall(proxy, request))['grpc-status']
    if (status !== '0') throw new Error(`${proxy.name} answered with the gRPC status ${status}, not 0.`)
  }
  await measure(bench, 'Unary gRPC over TLS', {
    features: { grpc: true },
    upstreamPort: (await bench.startUpstream(grpcUpstream)).port,
    path: '/shop.Orders/Get',
    size: message.length,
    bodyFile: write(bench.folder, 'message.bin', message),
    http2: true,
    fieldsFor: () => GRPC_FIELDS,
    check,
  })
}

async function webSocket(bench) {
  await measure(bench, 'WebSocket messages over TLS', {
    features: { webSocket: true },
    upstreamPort: (await bench.startUpstream(webSocketUpstream)).port,
    size: MESSAGE_BYTES,
    generator: webSockets,
    // The generator compares every echo.
    check() {},
  })
}

export const EDGE_WORKLOADS = {
  https: (bench) => measure(bench, 'HTTPS over HTTP/1.1', {}),
  http2: (bench) => measure(bench, 'HTTP/2 over TLS', { http2: true }),
  handshake,
  token,
  cache: cacheHit,
  grpc,
  file,
  'many-files': manyFiles,
  websocket: webSocket,
}
