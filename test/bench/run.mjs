// `npm run bench`: Sluice and its peers in turn, under the same load, in front of the same upstream.
import { chmodSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { readOptions } from './options.mjs'
import { cores, pinSelf, requirePrograms, startServer, stopAll } from './processes.mjs'
import { printHeading } from './report.mjs'
import { upstream } from './upstream.mjs'

async function bench(folder) {
  const options = await readOptions()
  requirePrograms('wrk', 'h2load', 'ab', 'nginx', 'openssl', 'taskset')
  pinSelf()
  printHeading(options)
  const nginx = await startServer(upstream, cores.load, { folder })
  for (const workload of options.workloads) {
    const running = []
    async function startOn(coreList, server, upstreamPort = nginx.port) {
      running.push(await startServer(server, coreList, { folder, upstreamPort }))
      return running.at(-1)
    }
    const start = (proxy, upstreamPort) => startOn(cores.proxy, proxy, upstreamPort)
    const startUpstream = (server) => startOn(cores.load, server)
    await workload({ ...options, folder, start, startUpstream, upstreamPort: nginx.port })
    // Each workload has fresh processes, so that none inherits another's memory or compiled code.
    await Promise.all(running.map((proxy) => proxy.stop()))
  }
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
