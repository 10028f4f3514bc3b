import { createRequire } from 'node:module'
import { ConversionError } from '../converter.js'
import { addMember, MAX_DEPTH, tooDeep, valueGuard } from '../values.js'

interface OpenElement {
  /** Unset while it has neither attributes nor children. */
  members: Record<string, unknown> | undefined
  hasChildren: boolean
  text: string
}

let saxes: typeof import('saxes') | undefined

/**
 * The root is the one top key, attributes are `@name`, and text beside them is `#text`. saxes skips a DOCTYPE and
 * knows only XML's own five entities, so nothing is ever fetched or expanded.
 */
export function parseXml(text: string, maxValues?: number): Record<string, unknown> {
  saxes ??= createRequire(import.meta.url)('saxes') as typeof import('saxes')
  const parser = new saxes.SaxesParser()
  const count = valueGuard(maxValues)
  const document: Record<string, unknown> = {}
  const parents: OpenElement[] = []
  let current: OpenElement = { members: document, hasChildren: false, text: '' }
  const addText = (more: string): void => {
    current.text += more
  }
  const add = (name: string, value: unknown): void => {
    count()
    current.members ??= {}
    addMember(current.members, name, value)
  }

  parser.on('text', addText)
  parser.on('cdata', addText)
  parser.on('opentag', ({ attributes }) => {
    if (parents.push(current) > MAX_DEPTH) throw tooDeep('malformed')
    current.hasChildren = true
    current = { members: undefined, hasChildren: false, text: '' }
    for (const name in attributes) add(`@${name}`, attributes[name])
  })
  parser.on('closetag', ({ name }) => {
    const value = contentOf(current)
    current = parents.pop() as OpenElement
    add(name, value)
  })
  parser.on('error', ({ message }) => {
    // What follows a second colon is quoted from the content.
    const [, problem = 'syntax error'] = /^\d+:\d+: ([^:.]+)/.exec(message) ?? []
    const hint = problem === 'undefined entity' ? ' (entities of a DOCTYPE are never expanded)' : ''
    const place = `line ${parser.line}, column ${parser.column}`
    throw new ConversionError('malformed', `The XML is malformed at ${place}: ${problem}${hint}`)
  })
  parser.write(text).close()
  return document
}

function contentOf({ members, hasChildren, text }: OpenElement): unknown {
  if (members === undefined) return text
  // White space between elements is layout.
  if (hasChildren ? /[^ \t\r\n]/.test(text) : text !== '') members['#text'] = text
  return members
}
