import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { cores, spawnPinned } from './processes.mjs'
import { cpuSeconds } from './usage.mjs'

export const CONNECTIONS = 64
const SCRIPT = fileURLToPath(new URL('wrk.lua', import.meta.url))
/** Time for the JIT and the pools to settle. A short run gets at most twice its own length. */
const WARM_UP_SECONDS = 6

/** wrk takes any status below 400 and any body for a success, so one answer is looked at closely first. */
export async function warmUp(proxy, request, seconds) {
  const url = `http://127.0.0.1:${proxy.port}${proxy.routes ? `/s${proxy.routes}` : ''}${request.path}`
  const post = request.upload > 0 && { method: 'POST', body: 'x'.repeat(request.upload) }
  const response = await fetch(url, { redirect: 'manual', ...post })
  const { byteLength } = await response.arrayBuffer()
  if (response.status !== 200 || byteLength !== request.size) {
    throw new Error(`${proxy.name} answered ${response.status} with ${byteLength} bytes, not 200 with ${request.size}.`)
  }
  await fullLoad(proxy, request, Math.min(2 * seconds, WARM_UP_SECONDS))
}

/** One run of wrk against one proxy. A single failed request makes it throw. */
export async function fullLoad(proxy, request, seconds) {
  const cpuBefore = cpuSeconds(proxy.pid)
  const { requests, microseconds, p99Microseconds, badStatuses, socketErrors } = await wrk(proxy, request, seconds)
  if (requests === 0 || badStatuses > 0 || socketErrors > 0) {
    throw new Error(`${proxy.name}: ${requests} answers, ${badStatuses} of them errors; ${socketErrors} socket errors.`)
  }
  return {
    perCpuSecond: requests / (cpuSeconds(proxy.pid) - cpuBefore),
    perSecond: requests / (microseconds / 1e6),
    p99Ms: p99Microseconds / 1000,
  }
}

/** Each proxy's results, round by round. Taking turns to go first keeps a machine that drifts from favouring one. */
export async function inTurns(proxies, rounds, measure) {
  const results = new Map(proxies.map((proxy) => [proxy, []]))
  for (let round = 1; round <= rounds; round++) {
    console.error(`round ${round} of ${rounds}`)
    for (const proxy of round % 2 === 1 ? proxies : proxies.toReversed()) results.get(proxy).push(await measure(proxy))
  }
  return results
}

async function wrk({ port, routes = 0 }, { path, upload }, seconds) {
  const url = `http://127.0.0.1:${port}${path}`
  const options = ['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', SCRIPT]
  const command = ['wrk', ...options, url, '--', String(upload), String(routes)]
  const child = spawnPinned(cores.load, command, ['ignore', 'pipe', 'inherit'])
  const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'exit')])
  if (code !== 0) throw new Error(`wrk failed on ${url}.\n${output}`)
  return JSON.parse(output.trim().split('\n').at(-1))
}
