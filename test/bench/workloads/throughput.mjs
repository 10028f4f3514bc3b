import { fullLoad, startWarm } from '../load.mjs'
import { inRounds, median, medianOf, printTable, rangeOf, whole } from '../report.mjs'
import { residentMemory } from '../usage.mjs'

/**
 * Requests per CPU second at full load, and how the first proxy compares with each of the others, round by round. The
 * same build on another Node gets a column of ratios too.
 */
export async function throughput(bench, title, request) {
  const proxies = await startWarm(bench, request)
  const results = await inRounds(bench.rounds, () => fullLoad(proxies, request, bench))
  const subjects = proxies.flatMap(({ onOtherNode }, at) => (at === 0 || onOtherNode ? [at] : []))
  const rows = proxies.map(({ name, pid }, at) => {
    const runs = results.map((round) => round[at])
    const comparisons = subjects.flatMap((subject) => {
      const ratios = results.map((round) => round[subject].perCpuSecond / round[at].perCpuSecond)
      return [median(ratios).toFixed(2), rangeOf(ratios, 2)]
    })
    const figures = [medianOf(runs, 'perCpuSecond'), medianOf(runs, 'perSecond'), residentMemory(pid).peak]
    return [name, ...figures.map(whole), ...comparisons]
  })
  const compared = subjects.flatMap((subject) => [`${proxies[subject].name} ÷ this`, 'Range'])
  printTable([title, 'Requests per CPU second', 'Per second', 'Peak MiB', ...compared], rows)
}
