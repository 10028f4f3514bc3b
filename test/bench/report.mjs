import { cpus } from 'node:os'
import { CONNECTIONS } from './load.mjs'
import { cores } from './processes.mjs'

const whole = (number) => Math.round(number).toLocaleString('en-US')

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

export function printHeading({ rounds, seconds, accessLog }) {
  console.log(`Node ${process.version} on ${cpus()[0]?.model}`)
  console.log(`The proxy runs on core ${cores.proxy}; wrk -c${CONNECTIONS} and nginx on ${cores.load}`)
  console.log(`Medians of ${rounds} × ${seconds} s; Sluice's access log is ${accessLog ? 'on' : 'off'}\n`)
}

export function printRound(round, name, { perCpuSecond, p99Ms }) {
  console.error(`round ${round}: ${name}: ${whole(perCpuSecond)} requests per CPU second, p99 ${p99Ms.toFixed(1)} ms`)
}

/** A Markdown table. `results` has each proxy's rounds by its name, Sluice first. */
export function printSummary(work, results) {
  const [sluiceRounds] = results.values()
  const sluiceRate = median(sluiceRounds.map((round) => round.perCpuSecond))
  const rows = [...results].map(([name, rounds]) => {
    const rates = rounds.map((round) => round.perCpuSecond)
    return [
      name,
      whole(median(rates)),
      `${whole(Math.min(...rates))}–${whole(Math.max(...rates))}`,
      whole(median(rounds.map((round) => round.perSecond))),
      median(rounds.map((round) => round.p99Ms)).toFixed(1),
      (sluiceRate / median(rates)).toFixed(2),
    ]
  })
  printTable([work.title, 'Requests per CPU second', 'Range', 'Per second', 'p99, ms', 'Sluice ÷ this'], rows)
}

function printTable(headings, rows) {
  const widths = headings.map((_, column) => Math.max(...[headings, ...rows].map((row) => row[column].length)))
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`
  console.log(`\n${[headings, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')}\n`)
}
