import { readdirSync } from 'node:fs'
import { basename } from 'node:path'
import { Command, InvalidArgumentError, Option } from 'commander'
import { sluice } from './peers/sluice.mjs'
import { isInstalled } from './processes.mjs'
import { WORKS } from './works/index.mjs'

/** Each file in peers/ exports `{ name, program?, command({ folder, port, upstreamPort }) }`, and is found there. */
const PEERS = readdirSync(new URL('peers', import.meta.url))
  .map((file) => basename(file, '.mjs'))
  .filter((peer) => peer !== 'sluice')

function wholeNumber(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.')
  return Number(text)
}

/** The command line, with its peers loaded. Sluice is always the first. */
export async function readOptions() {
  const works = Object.keys(WORKS)
  const { work, peer, ...options } = new Command('npm run bench --')
    .description('Measures the speed and the memory of Sluice, beside its peers.')
    .option('--rounds <n>', 'how often each proxy is measured', wholeNumber, 5)
    .option('--seconds <n>', 'the length of one measurement', wholeNumber, 3)
    .option('--turn <ms>', 'how long one proxy is under full load before it is the turn of the next', wholeNumber, 100)
    .addOption(new Option('--work <kinds...>', 'what is measured').choices(works).default(works))
    .addOption(new Option('--peer <names...>', 'what Sluice is compared with').choices(PEERS).default(PEERS))
    .option('--access-log', "turn Sluice's access log on beside its peers too", false)
    .parse()
    .opts()
  const modules = await Promise.all([...new Set(peer)].map((name) => import(`./peers/${name}.mjs`)))
  const named = modules.map((module) => module.default)
  const missing = named.filter(({ program }) => program !== undefined && !isInstalled(program))
  const peers = [sluice('Sluice', options), ...named.filter((one) => !missing.includes(one))]
  return { ...options, works: work.map((kind) => WORKS[kind]), peers, missing }
}
