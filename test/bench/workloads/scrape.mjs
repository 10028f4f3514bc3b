import { once } from 'node:events'
import { Agent, get } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { write } from '../files.mjs'
import { executableIn, THIS_CHECKOUT, withAdminPort } from '../peers/sluice.mjs'
import { inRounds, median, printTable, whole } from '../report.mjs'
import { REQUESTS } from '../requests.mjs'
import { cpuSeconds } from '../usage.mjs'

const UPSTREAMS = 1000
const REQUESTS_EACH = 4
const READERS = 2
const READ_PAUSE_MS = 250
const REQUEST_PAUSE_MS = 2
const COSTED_READS = 5
/** What is read from the admin listener. Nothing is the control. */
const PAGES = [undefined, '/metrics', '/status']

/** How long requests wait while a gateway with many upstreams is scraped, or its status is read. */
export async function scrape({ start, baselines, rounds, seconds }) {
  const builds = [['Sluice', THIS_CHECKOUT], ...baselines.map((checkout) => [checkout, checkout])]
  const rows = []
  // One gateway at a time: even an idle one samples its counts, and would take the core from another.
  for (const workers of [1, 2]) {
    for (const [name, checkout] of builds) {
      const gateway = await withAdminPort(await start(largeGateway(name, checkout, workers)))
      await useEveryRoute(gateway)
      const costs = []
      for (const page of PAGES) costs.push(await costOf(gateway, page))
      const waits = await inRounds(rounds, async () => {
        const round = []
        for (const page of PAGES) round.push(await waitsWhileReading(gateway, page, seconds))
        return round
      })
      await gateway.stop()
      for (const [index, page] of PAGES.entries()) {
        const all = waits.flatMap((round) => round[index]).sort((a, b) => a - b)
        const spread = [median(all), all[Math.floor(all.length * 0.99)], all.at(-1)].map((ms) => ms.toFixed(1))
        rows.push([name, String(workers), page ?? 'nothing', ...spread, ...costs[index]])
      }
    }
  }
  const title = `${whole(UPSTREAMS)} upstreams`
  printTable([title, 'Workers', 'Read', 'p50 ms', 'p99 ms', 'Longest ms', 'CPU ms', 'Takes ms', 'KiB'], rows)
  console.log('CPU is that of all processes for one read; where nothing is read, for one second at rest.\n')
}

function largeGateway(name, checkout, workers) {
  const names = Array.from({ length: UPSTREAMS }, (_, index) => `s${index}`)
  return {
    name,
    command({ folder, port, upstreamPort }) {
      const config = {
        server: { listen: `127.0.0.1:${port}`, workers },
        admin: { listen: '127.0.0.1:0' },
        log: { access: false },
        upstreams: Object.fromEntries(names.map((name) => [name, { url: `http://127.0.0.1:${upstreamPort}` }])),
        routes: names.map((name) => ({
          name,
          match: { prefix: `/${name}` },
          upstream: name,
          rewrite: { prefix: '/' },
        })),
      }
      const file = write(folder, `sluice-${port}.json`, JSON.stringify(config))
      return [process.execPath, executableIn(checkout), '--config', file]
    },
  }
}

/** Over several connections, so that every series exists in every worker. */
async function useEveryRoute({ port }) {
  const clients = Array.from({ length: REQUESTS_EACH }, async () => {
    const agent = new Agent({ keepAlive: true })
    for (let index = 0; index < UPSTREAMS; index++) await fetchPage(port, `/s${index}${REQUESTS.small.path}`, agent)
    agent.destroy()
  })
  await Promise.all(clients)
}

/** The CPU time, duration and size of one read, with no other load. */
async function costOf({ pid, adminPort }, page) {
  // The first ones compile the code.
  if (page === undefined) await sleep(1000)
  else for (let count = 0; count < 2; count++) await fetchPage(adminPort, page)
  const before = cpuSeconds(pid)
  const cpuMs = (count) => whole(((cpuSeconds(pid) - before) * 1000) / count)
  if (page === undefined) return sleep(2000).then(() => [cpuMs(2), '', ''])
  const reads = []
  while (reads.length < COSTED_READS) reads.push(await fetchPage(adminPort, page))
  return [cpuMs(COSTED_READS), whole(median(reads.map(({ ms }) => ms))), whole(reads[0].bytes / 1024)]
}

/** The duration of each request. One client keeps its connection, and one opens a new one, which a primary hands on. */
async function waitsWhileReading({ port, adminPort }, page, seconds) {
  const waits = []
  const end = performance.now() + seconds * 1000
  let isReading = true
  const clients = [new Agent({ keepAlive: true }), new Agent()].map(async (agent) => {
    while (isReading) {
      waits.push((await fetchPage(port, `/s0${REQUESTS.small.path}`, agent)).ms)
      await sleep(REQUEST_PAUSE_MS)
    }
    agent.destroy()
  })
  async function read() {
    while (performance.now() < end) {
      await sleep(READ_PAUSE_MS)
      if (page !== undefined) await Promise.all(Array.from({ length: READERS }, () => fetchPage(adminPort, page)))
    }
    isReading = false
  }
  await Promise.all([read(), ...clients])
  return waits
}

async function fetchPage(port, path, agent = false) {
  const began = performance.now()
  const [response] = await once(get({ host: '127.0.0.1', port, path, agent }), 'response')
  if (response.statusCode !== 200) throw new Error(`${path} was answered with ${response.statusCode}.`)
  let bytes = 0
  response.on('data', (chunk) => {
    bytes += chunk.length
  })
  await once(response, 'end')
  return { ms: performance.now() - began, bytes }
}
