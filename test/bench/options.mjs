import { readdirSync } from 'node:fs'
import { basename } from 'node:path'
import { Command, InvalidArgumentError, Option } from 'commander'
import { WORKS } from './works.mjs'

/** Each file in peers/ exports `{ name, command({ folder, port, upstreamPort }) }`, and is found by being there. */
const PEERS = readdirSync(new URL('peers', import.meta.url))
  .map((file) => basename(file, '.mjs'))
  .filter((peer) => peer !== 'sluice')

function wholeNumber(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.')
  return Number(text)
}

/** The command line, with its peers loaded. Sluice is always the first. */
export async function readOptions() {
  const { work, peer, ...options } = new Command('npm run bench --')
    .description('Measures requests per CPU second through Sluice and its peers.')
    .option('--rounds <n>', 'how often each proxy is measured', wholeNumber, 5)
    .option('--seconds <n>', 'the length of one measurement', wholeNumber, 5)
    .addOption(new Option('--work <kinds...>', 'what is asked for').choices(Object.keys(WORKS)).default(['get-1k']))
    .addOption(new Option('--peer <names...>', 'what Sluice is compared with').choices(PEERS).default(PEERS))
    .option('--access-log', "turn Sluice's access log on, written to a file", false)
    .parse()
    .opts()
  const modules = await Promise.all(['sluice', ...new Set(peer)].map((name) => import(`./peers/${name}.mjs`)))
  return { ...options, works: work.map((kind) => WORKS[kind]), peers: modules.map((module) => module.default) }
}
