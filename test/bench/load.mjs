import { setTimeout as sleep } from 'node:timers/promises'
import { wrk } from './generators.mjs'
import { cpuSeconds } from './usage.mjs'

export { CONNECTIONS } from './generators.mjs'

/** Time for the JIT and the pools to settle. A short run warms up for at most twice `--seconds`. */
export const WARM_UP_SECONDS = 6
/** Node's server closes a connection that has been idle for 5 s, which a paused generator would count as an error. */
const LONGEST_PAUSE_SECONDS = 3

/** Starts the peers, and loads them until they have settled. A request may bring its own `check` and `generator`. */
export async function startWarm({ peers, start, seconds, turn }, request) {
  const { check = checkResponse } = request
  const proxies = []
  for (const peer of peers) {
    proxies.push(await start(peer))
    await check(proxies.at(-1), request)
  }
  await fullLoad(proxies, request, { seconds: Math.min(2 * seconds, WARM_UP_SECONDS), turn })
  return proxies
}

/**
 * Loads each proxy for `seconds`, and returns their results in order. A shared machine changes its speed from one second
 * to the next, so the proxies take short turns: each has its own load generator, which is paused during the others'
 * turns, or started anew for each turn if those are long.
 */
export async function fullLoad(proxies, request, { seconds, turn }) {
  const turns = Math.ceil((seconds * 1000) / turn)
  const cycleMs = turn * proxies.length
  const pauses = cycleMs <= LONGEST_PAUSE_SECONDS * 1000
  const plan = { cycleMs, lifeMs: pauses ? (turns - 1) * cycleMs + turn : turn }
  const runs = proxies.map((proxy) => new Run(proxy, request, plan))
  for (let left = turns; left > 0; left--) {
    for (const run of runs) await run.takeTurn(turn, left === 1 || !pauses)
  }
  return runs.map((run) => run.result())
}

/** A generator takes any status below 400 and any body for a success, so one response's status and size are checked first. */
async function checkResponse(proxy, request) {
  const url = `http://127.0.0.1:${proxy.port}${proxy.routes ? `/s${proxy.routes}` : ''}${request.path}`
  const post = request.upload > 0 && { method: 'POST', body: 'x'.repeat(request.upload) }
  const response = await fetch(url, { redirect: 'manual', ...post })
  const { byteLength } = await response.arrayBuffer()
  if (response.status !== 200 || byteLength !== request.size) {
    throw new Error(`${proxy.name} answered ${response.status} with ${byteLength} bytes, not 200 with ${request.size}.`)
  }
}

class Run {
  #proxy
  #start
  #cpuBefore
  #generator
  #requests = 0
  #loadedMs = 0

  constructor(proxy, request, plan) {
    const { generator = wrk } = request
    this.#proxy = proxy
    this.#start = () => generator(proxy, request, plan)
    this.#cpuBefore = cpuSeconds(proxy.pid)
  }

  async takeTurn(ms, isLast) {
    const startedAt = performance.now()
    if (this.#generator === undefined) this.#generator = await this.#start()
    else this.#generator.child.kill('SIGCONT')
    await sleep(ms)
    if (isLast) await this.#end()
    else this.#generator.child.kill('SIGSTOP')
    this.#loadedMs += performance.now() - startedAt
  }

  /** The CPU time includes what the proxy used between its turns. */
  result() {
    return {
      perCpuSecond: this.#requests / (cpuSeconds(this.#proxy.pid) - this.#cpuBefore),
      perSecond: this.#requests / (this.#loadedMs / 1000),
    }
  }

  /** Ends the generator and adds up its requests. Throws if any of them failed. */
  async #end() {
    const { requests, badStatuses, socketErrors } = await this.#generator.end()
    if (requests === 0 || badStatuses > 0 || socketErrors > 0) {
      const { name } = this.#proxy
      throw new Error(`${name}: ${requests} answers, ${badStatuses} of them errors; ${socketErrors} socket errors.`)
    }
    this.#requests += requests
    this.#generator = undefined
  }
}
