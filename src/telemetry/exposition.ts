// Prometheus' text format. prom-client writes a whole registry in one step, and from an object for each line: a
// thousand upstreams have a hundred thousand lines.
import { type HistogramSeries, type Labels, type LazyFamily, UPPER_BOUNDS } from './metric-family.js'

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8'

const BUCKET_LABELS = UPPER_BOUNDS.map((bound) => `le="${bound}"} `)
const SPECIAL = /[\\\n"]/

/** The text in small parts, each made when it is asked for. */
export function* exposition(families: readonly LazyFamily[]): Generator<string> {
  for (const [index, { name, help, type, values }] of families.entries()) {
    yield `${index === 0 ? '' : '\n'}# HELP ${name} ${escapeHelp(help)}\n# TYPE ${name} ${type}\n`
    for (const series of values) {
      if ('histogram' in series) yield histogramLines(name, series)
      else yield `${series.metricName ?? name}${inBraces(labelList(series.labels))} ${numberText(series.value)}\n`
    }
  }
}

function histogramLines(name: string, { labels, histogram: { counts, sumMs } }: HistogramSeries): string {
  const list = labelList(labels)
  // `join` gives one flat string. Made with `+` it would be a tree, which is walked again for each line.
  const start = [name, '_bucket{', list, list && ','].join('')
  let lines = ''
  let total = 0
  for (let bucket = 0; bucket < counts.length; bucket++) {
    total += counts[bucket] as number
    lines += `${start}${BUCKET_LABELS[bucket]}${total}\n`
  }
  return `${lines}${name}_sum${inBraces(list)} ${sumMs / 1000}\n${name}_count${inBraces(list)} ${total}\n`
}

function labelList(labels: Labels): string {
  let list = ''
  // prom-client's own metrics have numbers among their labels.
  for (const name in labels) list += `${list && ','}${name}="${escapeLabel(String(labels[name]))}"`
  return list
}

const inBraces = (list: string): string => list && `{${list}}`
const escapeHelp = (text: string): string => text.replaceAll('\\', '\\\\').replaceAll('\n', '\\n')
const escapeLabel = (text: string): string => (SPECIAL.test(text) ? escapeHelp(text).replaceAll('"', '\\"') : text)

function numberText(value: number): string {
  if (value === Infinity) return '+Inf'
  return value === -Infinity ? '-Inf' : String(value)
}
