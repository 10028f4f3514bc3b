import { setTimeout as sleep } from 'node:timers/promises'
import { inRounds, printTable, whole } from '../report.mjs'
import { quantile, startSteady } from './latency.mjs'

const BURST_SECONDS = 4
/** V8 decides within 16 s that a process is idle, and Node's and Sluice's idle connections have closed by then too. */
const REST_MS = 24_000

/** Latency when load returns after a rest. Every request counts, from the first. One proxy rests while others work. */
export async function waking(bench) {
  const steady = await startSteady(bench, BURST_SECONDS - 1)
  if (steady === undefined) return
  const { proxies, perSecond, round } = steady
  let last = steady.warmUp
  const results = await inRounds(bench.rounds, async () => {
    last = await round((at) => sleep(Math.max(0, last[at].endedAt + REST_MS - performance.now())))
    return last
  })
  const rows = proxies.map(({ name }, at) => {
    const bursts = results.map((round) => round[at].all)
    const everything = bursts.flat()
    const overall = [quantile(everything, 0.5).toFixed(2), quantile(everything, 0.99).toFixed(1)]
    return [name, ...overall, bursts.map((burst) => quantile(burst, 0.99).toFixed(1)).join(', ')]
  })
  printTable([`Bursts after a rest, ${whole(perSecond)} a second`, 'Median, ms', 'p99, ms', 'p99 of each burst'], rows)
}
