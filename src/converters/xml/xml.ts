import { isDeepStrictEqual } from 'node:util'
import { type Charset, charsetToWrite, decodeText, labelled } from '../charset.js'
import { type Converter, written } from '../converter.js'
import { isData } from '../values.js'
import { parseXml } from './read.js'
import { characterReference, declaration, toXml } from './write.js'

const DECLARED_ENCODING = /^<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)/

export const xmlConverter: Converter = {
  name: 'xml',
  mediaTypes: ['application/xml', 'text/xml'],
  canRead: isXmlType,
  canWrite: (value, mediaType) => mediaType !== undefined && isXmlType(mediaType) && isData(value),
  read: (bytes, options) => parseXml(decodeText(bytes, options, declaredCharset(bytes)), options.maxValues),
  write(value, options) {
    const charset = charsetToWrite(options)
    const text = declaration(charset) + toXml(value, charset, options.maxSize)
    return written(labelled(options.contentType ?? 'application/xml', charset), charset.encode(text))
  },
}

/** RFC 7303. An SVG image or an XHTML page is XML too, but nobody wants it as data. */
function isXmlType(mediaType: string): boolean {
  return /^(?:application|text)\/(?:.+\+)?xml$/.test(mediaType) && mediaType !== 'application/xhtml+xml'
}

/** What a document without a BOM says of its charset (XML 1.0, appendix F). */
export function declaredCharset(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 256)
  if (start.startsWith('<\0')) return 'utf-16le'
  if (start.startsWith('\0<')) return 'utf-16be'
  const name = DECLARED_ENCODING.exec(start)?.[1]
  // What could be read as ASCII is not UTF-16, though .NET's StringWriter says so.
  return name !== undefined && /^utf-?(?:16|32)/i.test(name) ? undefined : name
}

/** The same document in another charset, with its comments, its order and its layout. */
export function encodeXml(source: string, charset: Charset, maxValues: number | undefined): Buffer {
  const value = parseXml(source, maxValues)
  const text = /^<\?xml\s/.test(source)
    ? source.replace(
        /^(<\?xml\s+version\s*=\s*\S{5})(?:\s+encoding\s*=\s*["'][^"']*["'])?/,
        `$1 encoding="${charset.name}"`,
      )
    : declaration(charset) + source
  const escaped = charset.escape(text, characterReference)
  return charset.encode(escaped === text || means(escaped, value) ? escaped : text)
}

/** A character reference is none within a name or a CDATA section. */
function means(text: string, value: unknown): boolean {
  try {
    return isDeepStrictEqual(parseXml(text), value)
  } catch {
    return false
  }
}
