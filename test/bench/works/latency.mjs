import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { CONNECTIONS, fullLoad, inTurns, warmUp } from '../load.mjs'
import { median, medianOf, printTable, whole } from '../report.mjs'
import { REQUESTS } from '../requests.mjs'

const { small } = REQUESTS

/** Latency at a steady rate, half of the most that Caddy serves. */
export async function latency({ peers, start, rounds, seconds }) {
  if (!peers.some(({ name }) => name === 'Caddy')) {
    console.log('\nThe latency is left out: its rate is half of what Caddy serves.')
    return
  }
  const proxies = []
  for (const peer of peers) {
    proxies.push(await start(peer))
    await warmUp(proxies.at(-1), small, seconds)
  }
  const caddy = proxies.find(({ name }) => name === 'Caddy')
  const top = await inTurns([caddy], 3, () => fullLoad(caddy, small, seconds))
  const perSecond = medianOf(top.get(caddy), 'perSecond') / 2
  // Another kind of load takes other branches, which the JIT must see first.
  for (const proxy of proxies) await steadyLoad(proxy, perSecond, seconds)
  const results = await inTurns(proxies, rounds, (proxy) => steadyLoad(proxy, perSecond, seconds))
  const rows = [...results].map(([{ name }, runs]) => {
    const p99s = runs.map((run) => run.p99)
    const range = `${Math.min(...p99s).toFixed(1)}–${Math.max(...p99s).toFixed(1)}`
    return [name, medianOf(runs, 'p50').toFixed(2), median(p99s).toFixed(2), range]
  })
  printTable([`GET, 1 KiB, ${whole(perSecond)} a second`, 'Median, ms', 'p99, ms', 'Range of p99'], rows)
}

/** Requests fall due by the clock, whatever the proxy does, and one that waits for a connection is timed meanwhile. */
async function steadyLoad(proxy, perSecond, seconds) {
  const free = await Promise.all(Array.from({ length: CONNECTIONS }, () => openClient(proxy)))
  const clients = [...free]
  const total = Math.round(perSecond * seconds)
  const waiting = []
  const latencies = []
  let failure
  async function work(client) {
    while (waiting.length > 0) {
      const dueAt = waiting.shift()
      await client.get()
      latencies.push(performance.now() - dueAt)
    }
    free.push(client)
  }
  const startedAt = performance.now()
  for (let issued = 0; latencies.length < total; await sleep(1)) {
    const now = performance.now()
    if (failure !== undefined) throw failure
    if (now - startedAt > (seconds + 30) * 1000) throw new Error(`${proxy.name} did not answer every request.`)
    for (; issued < Math.min(total, ((now - startedAt) * perSecond) / 1000); issued++) {
      waiting.push(now)
      if (free.length > 0) work(free.shift()).catch((error) => (failure = error))
    }
  }
  for (const client of clients) client.close()
  latencies.sort((a, b) => a - b)
  return { p50: latencies[Math.floor(total * 0.5)], p99: latencies[Math.floor(total * 0.99)] }
}

/** As light as a client can be, since its own delays count. */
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
