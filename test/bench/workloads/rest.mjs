import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { fullLoad } from '../load.mjs'
import { builds, withAdminPort } from '../peers/sluice.mjs'
import { printTable } from '../report.mjs'
import { REQUESTS } from '../requests.mjs'
import { family } from '../usage.mjs'

const { small } = REQUESTS
/** Shorter than the 8 s after which V8 would tidy up by itself. */
const AFTER_START_MS = 5000
const LOAD = { seconds: 3, turn: 500 }
const AFTER_LOAD_MS = 60_000
const SCRAPE_EVERY_MS = 15_000

/** The memory of a sidecar with one route and one upstream, and with its access log and metrics on. */
export async function rest({ baselines, start }) {
  const gateways = []
  const fresh = []
  for (const build of builds(baselines, { accessLog: true })) {
    const gateway = await withAdminPort(await start(build))
    await get(gateway.port, small.path)
    await get(gateway.adminPort, '/metrics')
    await sleep(AFTER_START_MS)
    gateways.push(gateway)
    fresh.push(memoryOf(gateway.pid))
  }
  await fullLoad(gateways, small, LOAD)
  const loaded = gateways.map(({ pid }) => memoryOf(pid))
  for (let waited = 0; waited < AFTER_LOAD_MS; waited += SCRAPE_EVERY_MS) {
    for (const { adminPort } of gateways) await get(adminPort, '/metrics')
    await sleep(SCRAPE_EVERY_MS)
  }
  const rows = gateways.map(({ name, pid }, at) => [name, ...[fresh[at], loaded[at], memoryOf(pid)].map(cell)])
  printTable(['MiB resident (anonymous)', '5 s after the start', 'At full load', 'A minute after that load'], rows)
}

const cell = ({ resident, anonymous }) => `${resident.toFixed(1)} (${anonymous.toFixed(1)})`

async function get(port, path) {
  const url = `http://127.0.0.1:${port}${path}`
  const response = await fetch(url)
  await response.arrayBuffer()
  if (response.status !== 200) throw new Error(`${url} answered ${response.status}.`)
}

/** Of a process and its descendants, in MiB. What is not anonymous is Node's own file, which all its processes share. */
function memoryOf(pid) {
  const statuses = family(pid).map((member) => readFileSync(`/proc/${member}/status`, 'utf8'))
  const total = (field) =>
    statuses.reduce((sum, status) => sum + Number(status.match(new RegExp(`^${field}:\\s*(\\d+)`, 'm'))[1]) / 1024, 0)
  return { resident: total('VmRSS'), anonymous: total('RssAnon') }
}
