// The programs that make load. Each takes a proxy, a request and a plan, and gives its `child` and `end()`, which
// resolves with its counts. In the plan, `lifeMs` is when its last turn ends, and `cycleMs` the most that it is paused.
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { HOST } from './credentials.mjs'
import { cores, spawnPinned } from './processes.mjs'

export const CONNECTIONS = 64
/** Over HTTP/2 as many requests are open at once, as 8 streams on each of 8 connections. */
const STREAMS = 8
/** How long a generator may take to end after its last turn. */
const END_MS = 15_000

const fieldOptions = (fields) => Object.entries(fields).flatMap(([name, value]) => ['-H', `${name}: ${value}`])
const beside = (name) => fileURLToPath(new URL(name, import.meta.url))

function launch(command, stderr = 'inherit') {
  const child = spawnPinned(cores.load, command, ['ignore', 'pipe', stderr])
  const exit = Promise.all([text(child.stdout), once(child, 'exit')])
  async function output(expectedCode = 0) {
    const giveUp = setTimeout(() => child.kill('SIGKILL'), END_MS)
    const [printed, [code]] = await exit.finally(() => clearTimeout(giveUp))
    if (code !== expectedCode) throw new Error(`${command[0]} failed.\n${printed}`)
    return printed
  }
  return { child, output }
}

/** Plain HTTP/1.1. */
export function wrk({ port, routes = 0 }, { path, upload }, { lifeMs, cycleMs }) {
  const seconds = (ms) => `${Math.ceil(ms / 1000)}s`
  // A request may be paused while every other proxy has its turn. The duration is only a bound: the last turn ends wrk.
  const limits = ['--timeout', seconds(cycleMs + 10_000), '--duration', seconds(2 * lifeMs + 30_000)]
  const options = ['-t1', `-c${CONNECTIONS}`, ...limits, '-s', beside('wrk.lua')]
  const { child, output } = launch([
    'wrk',
    ...options,
    `http://127.0.0.1:${port}${path}`,
    '--',
    `${upload}`,
    `${routes}`,
  ])
  async function end() {
    // wrk reports only when the signal reaches its main thread, so the signal is repeated.
    const repeat = setInterval(() => child.kill('SIGINT'), 20)
    const printed = await output().finally(() => clearInterval(repeat))
    return JSON.parse(printed.trim().split('\n').at(-1))
  }
  return { child, end }
}

/** HTTP/1.1 or HTTP/2 over TLS. It prints nothing if it is interrupted, so it ends by its clock. */
export function h2load(proxy, { path, http2, fieldsFor, bodyFile }, { lifeMs }) {
  const { child, output } = launch([
    'h2load',
    ...(http2 ? [`-c${CONNECTIONS / STREAMS}`, `-m${STREAMS}`] : [`-c${CONNECTIONS}`, '--h1']),
    ...fieldOptions(fieldsFor(proxy)),
    ...(bodyFile ? ['--data', bodyFile] : []),
    `--duration=${lifeMs}ms`,
    `--connect-to=127.0.0.1:${proxy.port}`,
    `https://${HOST}:${proxy.port}${path}`,
  ])
  async function end() {
    const printed = await output()
    const count = (label) => Number(printed.match(new RegExp(`(\\d+) ${label}`))[1])
    const badStatuses = count('3xx') + count('4xx') + count('5xx')
    return { requests: count('succeeded'), badStatuses, socketErrors: count('failed') }
  }
  return { child, end }
}

/**
 * A full TLS handshake for each request, which is HTTP/1.0. Of the others, wrk resumes every second session, and h2load
 * never ends while it keeps reconnecting.
 */
export function ab(proxy, { path, size, fieldsFor, opensslConfig }) {
  // It sends the whole Host as the TLS name, so that has no port.
  const fields = fieldOptions({ Host: HOST, ...fieldsFor(proxy) })
  const url = `https://127.0.0.1:${proxy.port}${path}`
  const command = ['ab', '-q', `-c${CONNECTIONS}`, '-n1000000', ...fields, url]
  const { child, output } = launch(['env', `OPENSSL_CONF=${opensslConfig}`, ...command], 'ignore')
  async function end() {
    child.kill('SIGINT')
    const printed = await output(1)
    const count = (label) => Number(printed.match(new RegExp(`^${label}: +(\\d+)`, 'm'))?.[1] ?? 0)
    const requests = count('Complete requests')
    // It takes a failed handshake for a complete request with no body.
    const withoutBody = Math.max(0, requests - Math.floor(count('HTML transferred') / size))
    return { requests, badStatuses: count('Non-2xx responses'), socketErrors: count('Failed requests') + withoutBody }
  }
  return { child, end }
}

/** WebSockets over TLS. A message and its echo count as one request. */
export async function webSockets({ port }, { size }) {
  const { child, output } = launch([process.execPath, beside('websocket-client.mjs'), port, CONNECTIONS, size], 'pipe')
  // It takes longer than a turn to start, and says when it has.
  const [said] = await once(child.stderr, 'data')
  if (String(said) !== 'ready\n') throw new Error(`The WebSocket client did not start.\n${said}`)
  async function end() {
    child.kill('SIGINT')
    return JSON.parse(await output())
  }
  return { child, end }
}
