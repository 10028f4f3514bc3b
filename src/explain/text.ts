import { stripVTControlCharacters } from 'node:util'
import { STATUS_CODES } from '../http/node-http.js'
import type { Answer, Call, Explanation, Fields, Setting, Step } from './explanation.js'

export type Paint = (style: 'bold' | 'dim', text: string) => string

/** A longer cell does not widen its column. */
const MAX_COLUMN = 44

/** An explanation for a person: the outcome first, then how it comes about. */
export function explanationText(explanation: Explanation, paint: Paint = (_, text) => text): string {
  const { request, route, match, rivals, moreRivals, chain, calls, answer } = explanation
  const place = (source: string | null) => (source === null ? '' : paint('dim', source))
  const section = (title: string, lines: string[]) =>
    lines.length === 0 ? [] : ['', paint('bold', title), ...indent(lines)]
  const steps = (list: Step[]) =>
    table(
      list.map(({ name, sources, note = '' }, at) => [`${at + 1}. ${name}`, place(sources.join(', ') || null), note]),
    )
  const settings = (values: Record<string, Setting>) =>
    table(
      Object.entries(values).map(([name, { value, source }]) => [
        name,
        valueText(value),
        source === 'default' ? place(source) : source,
      ]),
    )
  const callLines = (call: Call) => [
    ...section(titleOf(call), [
      ...call.urls.map((url, at) => `${at === 0 ? call.method : 'or'.padStart(call.method.length)} ${url}`),
      ...(call.discovery === undefined ? [] : [paint('dim', `at a target from ${call.discovery}`)]),
      ...fieldLines(call.headers),
      ...(call.dropped.length > 0 ? [paint('dim', `not passed on: ${call.dropped.join(', ')}`)] : []),
    ]),
    ...indent([
      ...section('Chain, outermost first', steps(call.chain)),
      ...section('Timeouts', settings(call.timeouts)),
      ...section(`Retry: ${retryVerdict(call)}`, settings(call.retry)),
    ]),
  ]
  const variables = Object.entries(match?.variables ?? {}).map(
    ([name, value]) => `{${name}} is ${JSON.stringify(value)}`,
  )
  const losers = table(rivals.map((rival) => [rival.route, place(rival.source), rival.reasons.join('; ')]))
  const lines = [
    `${request.method} ${request.url} ${paint('dim', `from ${request.from}${request.listener === undefined ? '' : ` to listener ${request.listener}`}`)}`,
    ...summaryOf(explanation).map((line) => paint('bold', `→ ${line}`)),
    ...(match === null
      ? []
      : section(`Route ${route}`, [place(match.source), match.conditions.join(', '), ...variables].filter(Boolean))),
    ...section(match === null ? 'Nearest routes' : 'Routes that lost', [
      ...losers,
      ...(moreRivals > 0 ? [`and ${moreRivals} more`] : []),
    ]),
    ...section('Chain, outermost first', steps(chain)),
    ...section('Answer', answer === null ? [] : answerLines(answer)),
    ...calls.flatMap(callLines),
  ]
  return `${lines.join('\n')}\n`
}

function summaryOf({ route, calls, answer }: Explanation): string[] {
  const by = route === null ? '' : `route ${route}, `
  const sent = (call: Call) => `${by}${nameOf(call)}: ${call.refused ? 'refused' : `${call.method} ${call.urls[0]}`}`
  if (answer === null) return calls.map(sent)
  const { upstream, status, code, reason, file } = answer
  const source = file === undefined ? 'by the gateway' : `from the file ${printable(file)}`
  const because = reason === undefined ? '' : `: ${reason}`
  const what = code
    ? `refused with ${status} ${code}: ${reason}`
    : `answered ${source} with ${statusLine(answer)}${because}`
  if (upstream === undefined) return [by + what]
  // Each weighted upstream has interceptors of its own, so the others may fare differently.
  return [
    `${by}when it picks upstream ${upstream}: ${what}`,
    ...calls.filter((call) => call.upstream !== upstream).map(sent),
  ]
}

function nameOf({ upstream: name, insteadOf, part, share }: Call): string {
  const upstream = insteadOf === undefined ? name : `${name} instead of ${insteadOf}`
  if (part !== undefined) return `part ${part}, upstream ${upstream}`
  return `upstream ${upstream}${share === undefined ? '' : ` (${Number((share * 100).toPrecision(3))}%)`}`
}

const titleOf = (call: Call): string => `${call.refused ? 'If it were let in, sent' : 'Sent'} to ${nameOf(call)}`

function retryVerdict({ chain, repeatable, method }: Call): string {
  if (!chain.some(({ name }) => name === 'retry')) return 'never'
  return repeatable ? `this ${method} may be sent again` : `only while none of this ${method} has been sent`
}

function answerLines(answer: Answer): string[] {
  const body = answer.body === undefined ? [] : ['', ...answer.body.trimEnd().split('\n').map(printable)]
  return [statusLine(answer), ...fieldLines(answer.headers), ...body]
}

const statusLine = ({ status }: Answer): string => `${status} ${STATUS_CODES[status] ?? ''}`.trimEnd()
const fieldLines = (fields: Fields): string[] => fields.map(([name, value]) => `${name.toLowerCase()}: ${value}`)
const valueText = (value: unknown): string => (Array.isArray(value) ? value.join(', ') || 'none' : String(value))
const indent = (lines: string[]): string[] => lines.map((line) => line && `  ${line}`)
const printable = (line: string): string => line.replace(/[^\t\P{Cc}]/gu, '\ufffd')

function table(rows: string[][]): string[] {
  const lengthOf = (cell = '') => stripVTControlCharacters(cell).length
  const widthOf = (column: number) =>
    Math.max(0, ...rows.map((row) => lengthOf(row[column])).filter((length) => length <= MAX_COLUMN))
  const pad = (cell: string, column: number) => cell + ' '.repeat(Math.max(0, widthOf(column) - lengthOf(cell)))
  return rows.map((row) => row.map(pad).join('  ').trimEnd())
}
