import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { cores, cpuSeconds, spawnPinned } from './processes.mjs'

export const CONNECTIONS = 64
const SUMMARY_SCRIPT = fileURLToPath(new URL('summary.lua', import.meta.url))

const urlOf = (proxy, work) => `http://127.0.0.1:${proxy.port}${work.path}`

/** wrk takes any status below 400 and any body for a success, so one answer is looked at closely first. */
export async function checkAnswer(proxy, work) {
  const response = await fetch(urlOf(proxy, work), { redirect: 'manual' })
  const { byteLength } = await response.arrayBuffer()
  if (response.status !== 200 || byteLength !== work.size) {
    throw new Error(`${proxy.name} answered ${response.status} with ${byteLength} bytes, not 200 with ${work.size}.`)
  }
}

/** One run of wrk against one proxy. A single failed request makes it throw. */
export async function measure(proxy, work, seconds) {
  const cpuBefore = cpuSeconds(proxy.pid)
  const { requests, microseconds, p99Microseconds, badStatuses, socketErrors } = await wrk(urlOf(proxy, work), seconds)
  if (requests === 0 || badStatuses > 0 || socketErrors > 0) {
    throw new Error(`${proxy.name}: ${requests} answers, ${badStatuses} of them errors; ${socketErrors} socket errors.`)
  }
  return {
    perCpuSecond: requests / (cpuSeconds(proxy.pid) - cpuBefore),
    perSecond: requests / (microseconds / 1e6),
    p99Ms: p99Microseconds / 1000,
  }
}

async function wrk(url, seconds) {
  const command = ['wrk', '-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', SUMMARY_SCRIPT, url]
  const child = spawnPinned(cores.load, command, ['ignore', 'pipe', 'inherit'])
  const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'exit')])
  if (code !== 0) throw new Error(`wrk failed on ${url}.\n${output}`)
  return JSON.parse(output.trim().split('\n').at(-1))
}
