import { type Charset, codePointOf, UTF_8 } from '../charset.js'
import { ConversionError } from '../converter.js'
import { dataOf, isRecord, membersOf, sizeGuard, textOf } from '../values.js'

// XML 1.0, 2.2 and 2.3.
const NOT_A_CHARACTER = /[^\t\n\r -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/u
const NAME_START =
  ':A-Z_a-z\\xc0-\\xd6\\xd8-\\xf6\\xf8-\\u02ff\\u0370-\\u037d\\u037f-\\u1fff\\u200c-\\u200d\\u2070-\\u218f' +
  '\\u2c00-\\u2fef\\u3001-\\ud7ff\\uf900-\\ufdcf\\ufdf0-\\ufffd\\u{10000}-\\u{effff}'
const NOT_IN_NAME = new RegExp(`^[^${NAME_START}]|[^\\u0300-\\u036f${NAME_START}.\\d\\xb7\\u203f\\u2040-]`, 'u')

/** A reader would turn a raw carriage return into a line feed, and any white space in an attribute into a space. */
const SPECIAL_IN_TEXT = /[&<>\r]/g
const SPECIAL_IN_ATTRIBUTE = /[&<>"\t\n\r]/g
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' }

export function declaration(charset: Charset): string {
  return `<?xml version="1.0" encoding="${charset === UTF_8 ? 'UTF-8' : charset.name}"?>`
}

export function characterReference(character: string): string {
  return `&#${character.codePointAt(0)};`
}

/** The reverse of `parseXml`. A value that is not one element is wrapped in `root`, and items with no name are `item`. */
export function toXml(value: unknown, charset: Charset, maxSize: number | undefined): string {
  const count = sizeGuard(maxSize)
  const pieces: string[] = []

  function emit(piece: string): void {
    count(piece.length)
    pieces.push(piece)
  }

  function escaped(member: unknown, special: RegExp): string {
    const data = dataOf(member, 0)
    if (Array.isArray(data) || isRecord(data)) throw unwritable('a list or an object as an attribute or as #text')
    const text = textOf(data)
    const [illegal] = NOT_A_CHARACTER.exec(text) ?? []
    if (illegal !== undefined) throw unwritable(codePointOf(illegal))
    const marked = text.replace(special, (character) => ENTITIES[character] ?? characterReference(character))
    return charset.escape(marked, characterReference)
  }

  function element(name: string, content: unknown, depth: number): void {
    const members = partsOf(content, depth)
    emit(`<${checked(name)}`)
    for (const [key, member] of members) {
      if (key.startsWith('@')) emit(` ${checked(key.slice(1))}="${escaped(member, SPECIAL_IN_ATTRIBUTE)}"`)
    }
    emit('>')
    for (const [key, member] of members) {
      if (key === '#text') emit(escaped(member, SPECIAL_IN_TEXT))
      else if (!key.startsWith('@')) for (const item of itemsOf(member)) element(key, item, depth + 1)
    }
    emit(`</${name}>`)
  }

  element(...rootOf(value), 0)
  return pieces.join('')
}

function rootOf(value: unknown): [name: string, content: unknown] {
  const data = dataOf(value, 0)
  const [first, second] = isRecord(data) ? membersOf(data) : []
  const isElement = first && !second && !/^[@#]/.test(first[0]) && !Array.isArray(dataOf(first[1], 0))
  return isElement ? first : ['root', data]
}

function partsOf(content: unknown, depth: number): [key: string, member: unknown][] {
  const data = dataOf(content, depth)
  if (isRecord(data)) return membersOf(data)
  return [[Array.isArray(data) ? 'item' : '#text', data]]
}

function itemsOf(member: unknown): unknown[] {
  const data = dataOf(member, 0)
  return Array.isArray(data) ? data : [data]
}

function checked(name: string): string {
  if (name === '') throw unwritable('an empty name')
  const [illegal] = NOT_IN_NAME.exec(name) ?? []
  if (illegal === undefined) return name
  throw unwritable(`a name that ${name.startsWith(illegal) ? 'starts with' : 'has'} ${codePointOf(illegal)}`)
}

function unwritable(what: string): ConversionError {
  return new ConversionError('unwritable', `XML cannot hold ${what}`)
}
