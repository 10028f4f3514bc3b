// `npm run bench`: Sluice and its peers in turn, under the same load, in front of the same nginx.
import { chmodSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { checkAnswer, measure } from './load.mjs'
import { readOptions } from './options.mjs'
import { cores, requirePrograms, startServer, stopAll } from './processes.mjs'
import { printHeading, printRound, printSummary } from './report.mjs'
import { upstream } from './upstream.mjs'

/** Time for the JIT and the pools to settle. A shorter run gets a warm-up as short as itself. */
const WARM_UP_SECONDS = 5

async function compare(work, proxies, { rounds, seconds }) {
  for (const proxy of proxies) {
    await checkAnswer(proxy, work)
    await measure(proxy, work, Math.min(seconds, WARM_UP_SECONDS))
  }
  const results = new Map(proxies.map(({ name }) => [name, []]))
  for (let round = 1; round <= rounds; round++) {
    // Taking turns to go first keeps a machine that drifts from favouring one proxy.
    for (const proxy of round % 2 === 1 ? proxies : proxies.toReversed()) {
      const result = await measure(proxy, work, seconds)
      results.get(proxy.name).push(result)
      printRound(round, proxy.name, result)
    }
  }
  printSummary(work, results)
}

async function bench(folder) {
  const options = await readOptions()
  requirePrograms('wrk', 'nginx', 'taskset')
  printHeading(options)
  const { port: upstreamPort } = await startServer(upstream, cores.load, { folder })
  const proxies = []
  for (const peer of options.peers) {
    proxies.push(await startServer(peer, cores.proxy, { folder, upstreamPort, accessLog: options.accessLog }))
  }
  for (const work of options.works) await compare(work, proxies, options)
}

const folder = mkdtempSync(join(tmpdir(), 'sluice-bench-'))
// Started by root, nginx reads its files as nobody.
chmodSync(folder, 0o755)
process.on('exit', () => {
  stopAll()
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 })
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

try {
  await bench(folder)
  process.exit(0)
} catch (error) {
  console.error(`bench: ${error.message}`)
  process.exit(1)
}
