import { once } from 'node:events'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import { ListenError } from '../http/listen-error.js'
import { pathOf } from '../http/messages.js'
import { createServer } from '../http/node-http.js'
import { CliError } from './cli-error.js'

const HOST = '127.0.0.1'
const DEFAULT_PORT = '3900'
const MAX_DELAY_MS = 600_000
const MAX_ECHO_BYTES = 64 * 1024
const PATHS = ['/hello', '/echo', '/status/{200-599}', `/delay/{0-${MAX_DELAY_MS}}`, '/events']

/** Starts the sample upstream that the shipped config forwards to. */
export async function startDemoUpstream(): Promise<{ close(): void }> {
  const port = process.env.SLUICE_DEMO_PORT || DEFAULT_PORT
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) {
    throw new CliError(`SLUICE_DEMO_PORT must be a port from 1 to 65535, not "${port}"`)
  }
  const server = createDemoServer()
  const address = { host: HOST, port: Number(port) }
  await once(server.listen(address), 'listening').catch((cause: unknown) => {
    throw new CliError(new ListenError(address, 'SLUICE_DEMO_PORT', cause).message)
  })
  return { close: () => server.close().closeAllConnections() }
}

export function createDemoServer(): Server {
  return createServer((request, response) => {
    const path = pathOf(request.url ?? '/')
    const status = Number(/^\/status\/([2-5]\d\d)$/.exec(path)?.[1])
    const delayMs = Number(/^\/delay\/(\d+)$/.exec(path)?.[1])
    if (path === '/hello') sendJson(response, 200, { message: 'Hello from behind Sluice' })
    else if (path === '/echo') echo(request, response)
    else if (path === '/events') streamEvents(response)
    else if (status) sendJson(response, status, { status })
    else if (delayMs <= MAX_DELAY_MS) delay(response, delayMs)
    else sendJson(response, 404, { message: 'The demo upstream has no such path', paths: PATHS })
  })
}

function echo(request: IncomingMessage, response: ServerResponse): void {
  const start: Buffer[] = []
  let bytes = 0
  request.on('data', (chunk: Buffer) => {
    if (bytes < MAX_ECHO_BYTES) start.push(chunk.subarray(0, MAX_ECHO_BYTES - bytes))
    bytes += chunk.length
  })
  request.on('end', () => {
    const { method, url, headers } = request
    sendJson(response, 200, { method, url, headers, bytes, body: Buffer.concat(start).toString() })
  })
}

function delay(response: ServerResponse, delayMs: number): void {
  const timer = setTimeout(() => sendJson(response, 200, { delayMs }), delayMs)
  response.on('close', () => clearTimeout(timer))
}

function streamEvents(response: ServerResponse): void {
  let count = 0
  const send = (): boolean => response.write(`id: ${++count}\ndata: ${new Date().toISOString()}\n\n`)
  response.writeHead(200, { 'Content-Type': 'text/event-stream', 'Cache-Control': 'no-store' })
  send()
  const timer = setInterval(send, 1000)
  response.on('close', () => clearInterval(timer))
}

function sendJson(response: ServerResponse, status: number, value: object): void {
  response.statusCode = status
  response.setHeader('Content-Type', 'application/json').end(`${JSON.stringify(value, null, 2)}\n`)
}
