// The `kubernetes` workload: Sluice as a Gateway of thousands of routes, on a real API server.
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Test } from 'tap'
import { pathOf, startApiServer, withApiServer } from '../kubernetes/api-server.js'
import { gateway, gatewayClass, namespace, route, service, slice } from '../kubernetes/manifests.js'
import { SLUICE, serving } from '../support/cli.js'
import { tempFolder } from '../support/temp-folder.js'
import { median, printTable, whole } from './report.mjs'
import { cpuSeconds, residentMemory } from './usage.mjs'

const ALL_ROUTES = Number(process.env.BENCH_ROUTES)
const FIRST_ROUTES = Math.ceil(ALL_ROUTES * 0.6)
const TIMED_ROUTES = Math.min(40, ALL_ROUTES - FIRST_ROUTES)
const ENDPOINT_CHANGES = 20
const CLIENTS = 8
const ROUTES_PER_CHANGE = 80
/** The most that etcd takes in one transaction. */
const MAX_PUTS = 128
const ETCD_FOLDERS = {
  Service: 'services/specs',
  EndpointSlice: 'endpointslices',
  HTTPRoute: 'gateway.networking.k8s.io/httproutes',
}
const PATIENCE_MS = 60_000
/** As the chart sets it. Without a limit, V8 lets garbage grow to several times what is live. */
const HEAP = '--max-old-space-size=256'
const ADDRESS = '10.0.0.11'
const PODS = ['10.0.0.21', '10.0.0.22']

const agent = new http.Agent({ keepAlive: true })
const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index)
const progress = (what: string) => console.error(`${whole(process.uptime())} s: ${what}`)

const sliceOf = (index: number, pod = PODS[0]) => slice(`shop/app-${index}`, { http: 8000 }, [pod])

/** Each route has a host name and a Service of its own. */
function routeOf(index: number) {
  const object = route(`app-${index}`)
  const rules = [{ backendRefs: [{ name: `app-${index}`, port: 80 }] }]
  return { ...object, spec: { ...object.spec, hostnames: [`app-${index}.test`], rules } }
}

/** Copies an object of `app-0` straight into etcd, where the API server finds it. Its own checks would take minutes. */
async function storeCopies(etcd: string, original, indexes: number[]): Promise<void> {
  const base64 = (plain: string) => Buffer.from(plain).toString('base64')
  function put(index: number) {
    const metadata = { ...original.metadata, uid: randomUUID(), resourceVersion: undefined }
    const [key, value] = [
      `/registry/${ETCD_FOLDERS[original.kind]}/shop/${metadata.name}`,
      JSON.stringify({ ...original, metadata }),
    ].map((one) => base64(one.replaceAll('app-0', `app-${index}`)))
    return { requestPut: { key, value } }
  }
  for (let at = 0; at < indexes.length; at += MAX_PUTS) {
    const body = JSON.stringify({ success: indexes.slice(at, at + MAX_PUTS).map(put) })
    const response = await fetch(`${etcd}/v3/kv/txn`, { method: 'POST', body })
    const answer = await response.text()
    if (!response.ok) throw new Error(`etcd answered ${answer}`)
  }
}

/** The pod that answers on this route; else the status or the error. */
async function ask(index: number): Promise<string> {
  try {
    const [response] = await once(
      http.get({ host: ADDRESS, agent, headers: { host: `app-${index}.test` } }),
      'response',
    )
    const body = await text(response)
    return response.statusCode === 200 ? body : String(response.statusCode)
  } catch (error) {
    return error.code
  }
}

async function poll(what: string, everyMs: number, probe: () => Promise<unknown>): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS
  while (!(await probe())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}`)
    await sleep(everyMs)
  }
}

const served = (index: number, pod = PODS[0]) =>
  poll(`route ${index} is served`, 2, async () => (await ask(index)) === pod)

/** Keeps requests going to the first routes. The function that it gives stops them, and counts the answers. */
function startLoad() {
  const counts = { sent: 0, failed: 0 }
  let isOn = true
  const clients = range(0, CLIENTS).map(async () => {
    while (isOn) {
      if (!PODS.includes(await ask(counts.sent++ % FIRST_ROUTES))) counts.failed++
      await sleep(10)
    }
  })
  return async () => {
    isOn = false
    await Promise.all(clients)
    return counts
  }
}

async function measure(t: Test): Promise<void> {
  const api = await startApiServer(t)
  const post = (object) => api.request('POST', pathOf(object).replace(/\/[^/]+$/, ''), object)
  const hasStatus = (index: number) =>
    poll('statuses are written', 200, async () => (await api.get(routeOf(index))).status)

  for (const host of PODS)
    http.createServer((_, response) => response.end(host)).listen(8000, host).keepAliveTimeout = 0
  await api.apply([namespace('shop'), gatewayClass(), gateway(80)])
  const config = {
    kubernetes: { kubeconfig: api.kubeconfig, gateway: 'shop/edge', address: ADDRESS },
    admin: { listen: '127.0.0.1:0' },
    log: { access: false },
    ...JSON.parse(process.env.BENCH_SETTINGS),
  }
  const file = join(tempFolder(t, { 'sluice.json': JSON.stringify(config) }), 'sluice.json')
  const start = () =>
    serving(t, [
      'taskset',
      '--cpu-list',
      process.env.BENCH_PROXY_CORE,
      ...SLUICE.toSpliced(1, 0, HEAP),
      '--config',
      file,
    ])

  progress('filling the cluster')
  const headless = service('shop/app-0')
  const originals = [{ ...headless, spec: { ...headless.spec, clusterIP: 'None' } }, sliceOf(0), routeOf(0)]
  for (const object of originals) await post(object)
  const { child, exited } = await start()
  await hasStatus(0)
  child.kill('SIGKILL')
  await exited
  const [storedService, storedSlice, storedRoute] = await Promise.all(originals.map(api.get))
  for (const stored of [storedService, storedSlice]) await storeCopies(api.etcd, stored, range(1, ALL_ROUTES))
  await storeCopies(api.etcd, storedRoute, range(1, FIRST_ROUTES))

  progress('starting Sluice')
  const startedAt = performance.now()
  const sluice = await start()
  const { pid } = sluice.child
  await poll('it is ready', 50, async () => (await sluice.admin('/readyz')).status === 200)
  const readyMs = performance.now() - startedAt
  await served(FIRST_ROUTES - 1)
  await sleep(1000)

  progress('timing new routes')
  const times = []
  for (const index of range(FIRST_ROUTES, FIRST_ROUTES + TIMED_ROUTES)) {
    const [sentAt, cpuBefore] = [performance.now(), cpuSeconds(pid)]
    await post(routeOf(index))
    await served(index)
    times.push({ ms: performance.now() - sentAt, cpuMs: 1000 * (cpuSeconds(pid) - cpuBefore) })
    await hasStatus(index)
  }

  progress('changing endpoints')
  const reloads = () => sluice.logs.all.filter(({ msg }) => msg === 'config reloaded').length
  const reloadsBefore = reloads()
  const stopLoad = startLoad()
  const movePod = (index: number, pod: string) => api.patch(sliceOf(index), sliceOf(index, pod))
  for (const index of range(0, ENDPOINT_CHANGES).map((count) => count % FIRST_ROUTES)) {
    await movePod(index, PODS[1])
    await served(index, PODS[1])
  }
  const rebuilds = reloads() - reloadsBefore

  progress('adding routes and changing endpoints under load')
  let moves = 0
  let isAdding = true
  const moving = (async () => {
    for (; isAdding; await sleep(50))
      await movePod(moves % FIRST_ROUTES, PODS[Math.floor(moves++ / FIRST_ROUTES + 1) % 2])
  })()
  for (let from = FIRST_ROUTES + TIMED_ROUTES; from < ALL_ROUTES; from += ROUTES_PER_CHANGE) {
    const added = range(from, Math.min(ALL_ROUTES, from + ROUTES_PER_CHANGE))
    await storeCopies(api.etcd, storedRoute, added)
    await served(added.at(-1))
  }
  isAdding = false
  await moving
  const { sent, failed } = await stopLoad()
  const memory = residentMemory(pid)
  progress('done')

  const waits = times.map(({ ms }) => ms).sort((a, b) => a - b)
  const p90 = waits[Math.ceil(waits.length * 0.9) - 1]
  printTable(
    ['Kubernetes', 'Result'],
    [
      [`From the start to ready, with ${whole(FIRST_ROUTES)} routes`, `${whole(readyMs)} ms`],
      [
        'From creating one more route to its first 200',
        `median ${whole(median(waits))} ms, p90 ${whole(p90)}, at most ${whole(waits.at(-1))}`,
      ],
      ["Sluice's CPU time in that span", `median ${whole(median(times.map(({ cpuMs }) => cpuMs)))} ms`],
      [`Reloads for ${ENDPOINT_CHANGES} changes of endpoints`, whole(rebuilds)],
      [
        `Failed requests, over ${whole(reloads() - reloadsBefore)} reloads and ${whole(moves + ENDPOINT_CHANGES)} changes of endpoints`,
        `${whole(failed)} of ${whole(sent)}`,
      ],
      [`Resident with ${whole(ALL_ROUTES)} routes`, `${whole(memory.now)} MiB, at most ${whole(memory.peak)}`],
    ],
  )
  if (failed > 0 || rebuilds > 0) process.exitCode = 1
}

const { skip } = await withApiServer()
if (skip) {
  console.log(`\nKubernetes is left out: ${skip}.`)
} else {
  // The test support asks nothing of a test but `teardown`.
  const cleanups = []
  try {
    await measure({ teardown: (cleanUp) => cleanups.push(cleanUp) } as unknown as Test)
  } finally {
    for (const cleanUp of cleanups.reverse()) await cleanUp()
  }
  process.exit()
}
