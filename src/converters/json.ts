import { parse } from 'lossless-json'
import { byteOrderMark, charsetToWrite, decodeText, labelled } from './charset.js'
import { ConversionError, type Converter, type ReadOptions, written } from './converter.js'
import { isData, MAX_DEPTH, tooDeep } from './values.js'

export const jsonConverter: Converter = {
  name: 'json',
  mediaTypes: ['application/json'],
  canRead: isJsonType,
  canWrite: (value, mediaType) => isData(value) && (mediaType === undefined || isJsonType(mediaType)),
  read: (bytes, options) => readJson(bytes, options, JSON.parse),
  write(value, options) {
    const charset = charsetToWrite(options)
    const text = charset.escape(JSON.stringify(value), unicodeEscape)
    return written(labelled(options.contentType ?? 'application/json', charset), charset.encode(text))
  },
}

function readJson(bytes: Buffer, options: ReadOptions, parseText: (text: string) => unknown): unknown {
  const text = decodeText(bytes, options)
  if (textNestsTooDeep(text)) throw tooDeep('malformed')
  try {
    return parseText(text)
  } catch (cause) {
    // A parser's own message quotes the content, which may be secret.
    const [place = ''] = / at position \d+/.exec((cause as Error).message) ?? []
    throw new ConversionError('malformed', `The JSON is malformed${place}`)
  }
}

/** Looks before the parser does, which would first build all of the levels. */
function textNestsTooDeep(text: string): boolean {
  let depth = 0
  let inString = false
  for (let at = 0; at < text.length && depth <= MAX_DEPTH; at++) {
    const character = text[at]
    if (character === '"') inString = !inString
    else if (inString) at += character === '\\' ? 1 : 0
    else if (character === '[' || character === '{') depth++
    else if (character === ']' || character === '}') depth--
  }
  return depth > MAX_DEPTH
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
