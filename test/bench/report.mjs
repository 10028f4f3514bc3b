import { cpus } from 'node:os'
import { cores } from './processes.mjs'

export const whole = (number) => Math.round(number).toLocaleString('en-US')

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
}

export const medianOf = (rounds, key) => median(rounds.map((round) => round[key]))

export const rangeOf = (numbers, digits) =>
  `${Math.min(...numbers).toFixed(digits)}–${Math.max(...numbers).toFixed(digits)}`

/** The result of each round. */
export async function inRounds(rounds, measure) {
  const results = []
  for (let round = 1; round <= rounds; round++) {
    console.error(`round ${round} of ${rounds}`)
    results.push(await measure())
  }
  return results
}

export function printHeading({ rounds, seconds, turn, missing }) {
  console.log(`Node ${process.version} on ${cpus()[0]?.model}`)
  console.log(`The proxy runs on core ${cores.proxy}; its clients and its upstream on ${cores.load}`)
  console.log(`Medians of ${rounds} × ${seconds} s, in turns of ${turn} ms at full load`)
  for (const { name } of missing) console.log(`${name} is not installed, and is left out`)
}

/** In Markdown. */
export function printTable(headings, rows) {
  const widths = headings.map((_, column) => Math.max(...[headings, ...rows].map((row) => row[column].length)))
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`
  console.log(`\n${[headings, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')}\n`)
}
