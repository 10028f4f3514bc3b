import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { cores, spawnPinned } from '../processes.mjs'

const SCRIPT = fileURLToPath(new URL('../cluster.ts', import.meta.url))

/** Runs in a process of its own, because it needs a network namespace. */
export async function kubernetes({ clusterRoutes, clusterSettings }) {
  const settings = [
    `BENCH_ROUTES=${clusterRoutes}`,
    `BENCH_PROXY_CORE=${cores.proxy}`,
    `BENCH_SETTINGS=${JSON.stringify(clusterSettings)}`,
  ]
  const command = ['env', ...settings, process.execPath, '--import', 'tsx', SCRIPT]
  const [code] = await once(spawnPinned(cores.load, command, 'inherit'), 'exit')
  if (code !== 0) throw new Error('the kubernetes workload failed.')
}
