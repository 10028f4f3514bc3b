import { setTimeout as sleep } from 'node:timers/promises'
import { PATIENCE_MS } from '../support/wait.js'
import type { Ledger } from './ledger.js'
import type { Probed } from './processes.js'

/** V8's type feedback and caches still grow after the warm-up. */
const HEAP_SLACK = 2 * 2 ** 20
const GAUGES = ['requests_in_flight', 'pool_pending', 'pool_connections']

type Subject = Pick<Probed, 'timers' | 'descriptors'> & { metrics(): Promise<(name: string) => number> }
export type Holdings = Record<string, number>

async function holdings(subject: Subject): Promise<Holdings> {
  const timers = (await subject.timers()).length
  const descriptors = subject.descriptors().length
  const metric = await subject.metrics()
  return { timers, descriptors, ...Object.fromEntries(GAUGES.map((name) => [name, metric(name)])) }
}

/** What a gateway holds before any traffic. Health checks come and go, so it is the least of several looks. */
export async function baselineOf(subject: Subject): Promise<Holdings> {
  const least = await holdings(subject)
  for (let look = 0; look < 10; look++) {
    await sleep(30)
    for (const [name, count] of Object.entries(await holdings(subject))) least[name] = Math.min(least[name], count)
  }
  return { ...least, ...Object.fromEntries(GAUGES.map((name) => [name, 0])) }
}

/** Waits until each count has been back at its baseline. What has leaked never lets it get there. */
export async function checkRest(subject: Subject, baseline: Holdings, ledger: Ledger, patienceMs = PATIENCE_MS) {
  const deadline = performance.now() + patienceMs
  let over = Object.keys(baseline)
  let now: Holdings
  do {
    await sleep(40)
    now = await holdings(subject)
    over = over.filter((name) => now[name] > baseline[name])
  } while (over.length > 0 && performance.now() < deadline)
  for (const name of over) {
    const which = name === 'timers' ? await subject.timers() : name === 'descriptors' ? subject.descriptors() : []
    ledger.violate('leftover', `${name}: ${now[name]}, not ${baseline[name]} ${which.slice(0, 60).join(' ')}`.trim())
  }
}

export function checkHeap(warm: number, last: number, ledger: Ledger): void {
  if (last - warm > HEAP_SLACK) ledger.violate('heap', `it grew from ${warm} to ${last} bytes`)
}
