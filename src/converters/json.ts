import { LosslessNumber, parse } from 'lossless-json'
import { byteOrderMark, type Charset, charsetToWrite, decodeText, labelled } from './charset.js'
import { ConversionError, type Converter, written } from './converter.js'
import { holdsFile } from './multipart/file-part.js'
import { dataOf, isData, isRecord, MAX_DEPTH, membersOf, textOf, tooDeep, valueGuard } from './values.js'

/** Finds every number, and some look-alikes within strings. */
const NUMERAL = /(?:^|[[:,])\s*(-?\d[\d.eE+-]*)/g

export const jsonConverter: Converter = {
  name: 'json',
  mediaTypes: ['application/json'],
  canRead: isJsonType,
  canWrite: (value, mediaType) =>
    isData(value) && (mediaType === undefined ? !holdsFile(value) : isJsonType(mediaType)),
  read(bytes, options) {
    const text = decodeText(bytes, options)
    checkExtent(text, options.maxValues)
    const value = parseJson(text)
    return options.verbatim && hasFragileNumber(text) ? parseExactJson(text) : value
  },
  write(value, options) {
    const charset = charsetToWrite(options)
    return written(labelled(options.contentType ?? 'application/json', charset), encodeJson(toJson(value), charset))
  },
}

/** As `JSON.stringify`, but exact numbers and bigints keep their digits, bytes are base64, and maps and sets count. */
export function toJson(value: unknown, depth = 0): string {
  const data = dataOf(value, depth)
  if (Array.isArray(data)) return `[${Array.from(data, (item) => toJson(item, depth + 1)).join(',')}]`
  if (isRecord(data)) {
    const members = membersOf(data).map(([name, member]) => `${JSON.stringify(name)}:${toJson(member, depth + 1)}`)
    return `{${members.join(',')}}`
  }
  if (typeof data === 'bigint' || data instanceof LosslessNumber) return data.toString()
  return JSON.stringify(Buffer.isBuffer(data) ? textOf(data) : data)
}

export function encodeJson(text: string, charset: Charset): Buffer {
  return charset.encode(charset.escape(text, unicodeEscape))
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch (cause) {
    // The parser's own message quotes the content, which may be secret.
    const [place = ''] = / at position \d+/.exec((cause as Error).message) ?? []
    throw new ConversionError('malformed', `The JSON is malformed${place}`)
  }
}

/** Whether some number would be written again with other digits. Most documents have none, and skip the slow parser. */
function hasFragileNumber(text: string): boolean {
  for (const [, digits] of text.matchAll(NUMERAL)) if (String(Number(digits)) !== digits) return true
  return false
}

/** Looks before the parser does, which would first build all of it. */
function checkExtent(text: string, maxValues: number | undefined): void {
  const count = valueGuard(maxValues)
  let depth = 0
  let inString = false
  for (let at = 0; at < text.length; at++) {
    const character = text[at]
    if (character === '"') inString = !inString
    else if (inString) at += character === '\\' ? 1 : 0
    else if (character === ',') count()
    else if (character === ']' || character === '}') depth--
    else if (character === '[' || character === '{') {
      count()
      if (++depth > MAX_DEPTH) throw tooDeep('malformed')
    }
  }
}

function unicodeEscape(character: string): string {
  return character.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** Whether a `Content-Type` names one JSON document (RFC 6839, 3.1). */
export function isJsonType(contentType: string): boolean {
  return /^[^;/]+\/(?:[^;]+\+)?json\s*(?:;|$)/i.test(contentType)
}

/** The text of a JSON body. It should be UTF-8 (RFC 8259, 8.1), but a BOM or a known `charset` is believed. */
export function jsonText(bytes: Buffer, contentType = ''): string {
  const charset = byteOrderMark(bytes)?.charset ?? /;\s*charset="?([\w.:-]+)/i.exec(contentType)?.[1]
  try {
    return new TextDecoder(charset).decode(bytes)
  } catch {
    return bytes.toString()
  }
}

/**
 * Parses JSON so that numbers keep their digits when they are written again. It is many times slower than
 * `JSON.parse`, which is enough for a look at a document.
 */
export function parseExactJson(text: string): unknown {
  // The last of two equal keys wins, as it does in JSON.parse.
  return parse(text, null, { onDuplicateKey: ({ newValue }) => newValue })
}

export function nestsDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== 'object' || value === null) return false
  return levels === 0 || Object.values(value).some((member) => nestsDeeperThan(member, levels - 1))
}
