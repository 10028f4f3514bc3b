import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { CONNECTIONS, fullLoad, startWarm } from '../load.mjs'
import { inRounds, medianOf, printTable, rangeOf, whole } from '../report.mjs'
import { REQUESTS } from '../requests.mjs'

const { small } = REQUESTS

/** Latency at a steady rate, half of the most that Caddy serves. */
export async function latency(bench) {
  const { rounds, seconds } = bench
  const steady = await startSteady(bench, seconds)
  if (steady === undefined) return
  const { proxies, perSecond, round } = steady
  const results = await inRounds(rounds, round)
  const rows = proxies.map(({ name }, at) => {
    const runs = results.map((round) => round[at])
    const p99s = runs.map((run) => run.p99)
    const medians = ['p50', 'p99'].map((key) => medianOf(runs, key).toFixed(2))
    // A median of rounds hides a stall that occurs in fewer than half of them.
    const everything = runs.flatMap((run) => run.all)
    return [name, ...medians, rangeOf(p99s, 1), quantile(everything, 0.99).toFixed(2)]
  })
  const title = `GET, 1 KiB, ${whole(perSecond)} a second`
  printTable([title, 'Median, ms', 'p99, ms', 'Range of p99', 'p99 of all, first second included'], rows)
}

/**
 * Starts the peers, finds the rate and warms them up at it. `round` gives each in turn that rate for `seconds` and one
 * more, and first awaits `before` with its index. Resolves to nothing if Caddy is not among them.
 */
export async function startSteady(bench, seconds) {
  if (!bench.peers.some(({ name }) => name === 'Caddy')) {
    console.log('\nThe latency is left out: its rate is half of what Caddy serves. Add --peer caddy.')
    return undefined
  }
  const proxies = await startWarm(bench, small)
  const caddy = proxies.find(({ name }) => name === 'Caddy')
  const top = await inRounds(3, () => fullLoad([caddy], small, { seconds, turn: seconds * 1000 }))
  const perSecond = medianOf(top.flat(), 'perSecond') / 2
  async function round(before) {
    const runs = []
    for (const [at, proxy] of proxies.entries()) {
      await before?.(at)
      runs.push({ ...(await steadyLoad(proxy, perSecond, seconds)), endedAt: performance.now() })
    }
    return runs
  }
  // Another kind of load takes other branches, which the JIT must see first.
  return { proxies, perSecond, round, warmUp: await round() }
}

/**
 * Open-loop load: requests are scheduled at a fixed rate, and their latency includes any wait for a free connection.
 * The proxy was idle while the others ran, so an extra first second warms it up. That second counts only in `all`.
 */
export async function steadyLoad(proxy, perSecond, seconds) {
  const free = await Promise.all(Array.from({ length: CONNECTIONS }, () => openClient(proxy)))
  const clients = [...free]
  const total = Math.round(perSecond * (1 + seconds))
  const waiting = []
  const firstSecond = []
  const steady = []
  let failure
  async function work(client) {
    while (waiting.length > 0) {
      const dueAt = waiting.shift()
      await client.get()
      const latencies = dueAt - startedAt < 1000 ? firstSecond : steady
      latencies.push(performance.now() - dueAt)
    }
    free.push(client)
  }
  const startedAt = performance.now()
  for (let issued = 0; firstSecond.length + steady.length < total; await sleep(1)) {
    const now = performance.now()
    if (failure !== undefined) throw failure
    if (now - startedAt > (seconds + 30) * 1000) throw new Error(`${proxy.name} did not answer every request.`)
    for (; issued < Math.min(total, ((now - startedAt) * perSecond) / 1000); issued++) {
      waiting.push(now)
      if (free.length > 0) work(free.shift()).catch((error) => (failure = error))
    }
  }
  for (const client of clients) client.close()
  return { p50: quantile(steady, 0.5), p99: quantile(steady, 0.99), all: firstSecond.concat(steady) }
}

export const quantile = (numbers, share) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length * share)]

/** A minimal client, because its own delays add to the measured latency. */
async function openClient({ name, port }) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true }).setEncoding('latin1')
  await once(socket, 'connect')
  let received = ''
  let answer
  socket.on('data', (chunk) => {
    received += chunk
    const headEnd = received.indexOf('\r\n\r\n')
    if (headEnd < 0) return
    if (!received.startsWith('HTTP/1.1 200')) answer.reject(new Error(`${name} answered ${received.slice(0, 12)}.`))
    else if (received.length >= headEnd + 4 + small.size) answer.resolve()
  })
  socket.on('error', (error) => answer?.reject(error))
  return {
    get: () =>
      new Promise((resolve, reject) => {
        received = ''
        answer = { resolve, reject }
        socket.write(`GET ${small.path} HTTP/1.1\r\nHost: 127.0.0.1:${port}\r\n\r\n`)
      }),
    close: () => socket.destroy(),
  }
}
