import { fullLoad, inTurns, warmUp } from '../load.mjs'
import { medianOf, printTable, whole } from '../report.mjs'
import { residentMemory } from '../usage.mjs'

/** Requests per CPU second at full load, and how the first proxy compares with each of the others. */
export async function throughput({ peers, start, rounds, seconds }, title, request) {
  const proxies = []
  for (const peer of peers) {
    proxies.push(await start(peer))
    await warmUp(proxies.at(-1), request, seconds)
  }
  const results = await inTurns(proxies, rounds, (proxy) => fullLoad(proxy, request, seconds))
  const firstRate = medianOf(results.get(proxies[0]), 'perCpuSecond')
  const rows = [...results].map(([proxy, runs]) => {
    const rates = runs.map((run) => run.perCpuSecond)
    const rate = medianOf(runs, 'perCpuSecond')
    return [
      proxy.name,
      whole(rate),
      `${whole(Math.min(...rates))}–${whole(Math.max(...rates))}`,
      whole(medianOf(runs, 'perSecond')),
      medianOf(runs, 'p99Ms').toFixed(1),
      whole(residentMemory(proxy.pid).peak),
      (firstRate / rate).toFixed(2),
    ]
  })
  const ratio = `${proxies[0].name} ÷ this`
  printTable([title, 'Requests per CPU second', 'Range', 'Per second', 'p99, ms', 'Peak MiB', ratio], rows)
}
