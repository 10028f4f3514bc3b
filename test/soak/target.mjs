// One target, as a process of its own. A steady one ignores the faults that requests ask for.
import { once } from 'node:events'
import { openSync, writeSync } from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import { crc32 } from 'node:zlib'
import { WebSocketServer } from 'ws'
import { answerOf } from './content.mjs'
import { http1Wire, http2Wire } from './target-wires.mjs'

const { host, ports, steady, recordFile } = JSON.parse(process.argv[2])
const file = openSync(recordFile, 'a')
/** Unbuffered, and before the deed: the line is the kernel's by the time that a SIGKILL can matter. */
const record = (...words) => writeSync(file, `${words.join('\t')}\n`)
let awaitsKill = false

function serve(wire) {
  const [, upstream, name] = wire.path.split('/')
  if (upstream === 'healthz') return send(wire, {}, Buffer.alloc(0), false)
  if (name === 'events') return sendEvents(wire)
  const number = Number(name)
  const asked = wire.headers['x-fault']
  let fault = steady && !asked?.startsWith('client') ? undefined : asked
  const hit = () => record('hit', number, fault, upstream)
  if (fault === 'refuse stream') return hit() && wire.refuse()
  if (wire.method === 'POST' || wire.method === 'PATCH') record('arrived', number)
  if (fault === 'reset in upload') return wire.input.once('data', () => hit() && wire.reset())
  if (fault === 'client leaves upload') wire.output.once('close', hit)

  let checksum = 0
  let size = 0
  wire.input.on('data', (chunk) => {
    checksum = crc32(chunk, checksum)
    size += chunk.length
  })
  wire.input.on('end', () => {
    if (!wire.isUploadWhole()) return
    if (wire.headers['x-upload'] !== `${wire.method} ${size} ${checksum}`) record('bad upload', number)
    if (awaitsKill && fault === undefined && wire.method !== 'HEAD') fault = 'kill'
    answer(wire, number, fault, hit)
  })
}

function answer(wire, number, fault, hit) {
  const [size, framing] = wire.headers['x-answer'].split(' ')
  const body = answerOf(number, Number(size))
  const chunked = framing === 'chunked'
  const fields = chunked ? { 'x-number': number } : { 'x-number': number, 'content-length': body.length }
  if (fault === undefined || fault === 'client leaves upload') return send(wire, fields, body, chunked)

  const halfBody = (then) => {
    wire.head(fields)
    wire.output.write(body.subarray(0, body.length >> 1), then)
  }
  if (fault === 'client leaves download') wire.output.once('close', hit)
  else hit()
  if (fault === 'reset before head') wire.reset()
  else if (fault === 'close before head') wire.close()
  else if (fault === 'reset in head') wire.halfHead(wire.reset)
  else if (fault === 'stall in head') wire.halfHead()
  else if (fault === 'reset in body') halfBody(() => setImmediate(number % 2 ? wire.reset : wire.close))
  else if (fault === 'stall in body' || fault === 'client leaves download') halfBody()
  else if (fault === 'kill') {
    awaitsKill = false
    if (number % 2 && body.length > 1) halfBody()
    process.send({ holding: number })
  }
}

function send(wire, fields, body, inTwo) {
  wire.head(fields)
  if (wire.method === 'HEAD') return wire.output.end()
  if (inTwo) wire.output.write(body.subarray(0, body.length >> 1))
  wire.output.end(inTwo ? body.subarray(body.length >> 1) : body)
}

function sendEvents(wire) {
  wire.head({ 'content-type': 'text/event-stream', 'x-steady': String(steady) })
  let count = 0
  const ticker = setInterval(() => wire.output.write(`data: ${wire.headers['x-stream']} ${count++}\n\n`), 50)
  wire.output.on('close', () => clearInterval(ticker))
}

const plain = http.createServer({ keepAliveTimeout: 0 }, (request, response) => serve(http1Wire(request, response)))
const multiplexed = http2.createServer().on('stream', (stream, headers) => serve(http2Wire(stream, headers)))
const connections = new Set()
const sessions = new Set()
const track = (all) => (one) => all.add(one.once('close', () => all.delete(one)))
plain.on('connection', track(connections))
multiplexed.on('session', track(sessions))

new WebSocketServer({ server: plain })
  .on('headers', (lines) => lines.push(`x-steady: ${steady}`))
  .on('connection', (socket) => socket.on('error', () => {}).on('message', (data) => socket.send(data)))

function closeIdle() {
  const open = [...connections].filter((socket) => !socket.destroyed)
  plain.closeIdleConnections()
  for (const socket of open) if (socket.destroyed) record('hit', 0, 'close idle', 'http1')
  for (const session of sessions) {
    if (session.closed) continue
    record('hit', 0, 'close idle', 'http2')
    session.close()
  }
}

process.on('disconnect', () => process.exit())
process.on('message', (order) => {
  if (order === 'close idle') closeIdle()
  else awaitsKill = order === 'hold a request'
})
const servers = [plain, multiplexed]
await Promise.all(servers.map((server, index) => once(server.listen(ports[index], host), 'listening')))
process.send({ ports: servers.map((server) => server.address().port) })
