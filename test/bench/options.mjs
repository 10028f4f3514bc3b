import { existsSync, readdirSync } from 'node:fs'
import { basename } from 'node:path'
import { Command, InvalidArgumentError, Option } from 'commander'
import { builds, executableIn, onOtherNodes } from './peers/sluice.mjs'
import { isInstalled } from './processes.mjs'
import { WORKLOADS } from './workloads/index.mjs'

/**
 * Each file in peers/ exports `{ name, program?, command({ folder, port, upstreamPort, clients? }) }`, and needs no
 * registration. `clients` is given when a workload opens thousands of connections. A peer may list in `offers` which
 * of `tls`, `token`, `cache`, `files`, `grpc` and `webSocket` it can do; `command` then gets those that a workload needs.
 */
const PEERS = readdirSync(new URL('peers', import.meta.url))
  .map((file) => basename(file, '.mjs'))
  .filter((peer) => peer !== 'sluice')

function wholeNumber(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.')
  return Number(text)
}

function addCheckout(folder, earlier) {
  const executable = executableIn(folder)
  if (!existsSync(executable)) throw new InvalidArgumentError(`${executable} is missing: run npm ci in that folder.`)
  return [...earlier, folder]
}

/** Parses the command line and loads the peers that it names. This build of Sluice is always the first peer. */
export async function readOptions() {
  const workloads = Object.keys(WORKLOADS)
  const { work, peer, baseline, node, ...options } = new Command('npm run bench --')
    .description('Measures the speed and the memory of Sluice, beside its peers.')
    .option('--rounds <n>', 'how often each proxy is measured', wholeNumber, 5)
    .option('--seconds <n>', 'the length of one measurement', wholeNumber, 3)
    .option('--turn <ms>', 'how long one proxy is under full load before it is the turn of the next', wholeNumber, 100)
    .addOption(new Option('--work <names...>', 'the workloads to run').choices(workloads).default(workloads))
    .addOption(
      new Option('--peer <names...>', 'the proxies to compare with; all, unless there is a baseline').choices(PEERS),
    )
    .option('--baseline <folders...>', 'other built checkouts of Sluice to compare with', addCheckout, [])
    .option('--node <executables...>', 'other versions of Node to run this build on too', [])
    .option('--cluster-routes <n>', 'how many HTTPRoutes the kubernetes workload ends with', wholeNumber, 5000)
    .option(
      '--cluster-settings <json>',
      'more sections for the config of the kubernetes workload',
      (text) => JSON.parse(text),
      {},
    )
    .option('--access-log', "turn Sluice's access log on beside its peers too", false)
    .parse()
    .opts()
  const names = new Set(peer ?? (baseline.length > 0 ? [] : PEERS))
  const modules = await Promise.all([...names].map((name) => import(`./peers/${name}.mjs`)))
  const named = modules.map((module) => module.default)
  const missing = named.filter(({ program }) => program !== undefined && !isInstalled(program))
  const [sluice, ...others] = builds(baseline, options)
  const peers = [sluice, ...onOtherNodes(node, options), ...others, ...named.filter((one) => !missing.includes(one))]
  return { ...options, workloads: work.map((name) => WORKLOADS[name]), baselines: baseline, peers, missing }
}
