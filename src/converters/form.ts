import { asciiCompatible, byteOrderMark, type Charset, charsetOf, charsetToWrite, labelled } from './charset.js'
import { ConversionError, type Converter, written } from './converter.js'
import { forEachField } from './fields.js'
import { addMember, isData, isFieldList, type Scalar, sizeGuard, textOf, valueGuard } from './values.js'

const FORM = 'application/x-www-form-urlencoded'
const PLAIN = /^[\w*.-]*$/

/** How each byte is written (URL Standard, 5.2). */
const SPELLINGS = Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte)
  if (PLAIN.test(character)) return character
  return character === ' ' ? '+' : `%${byte.toString(16).toUpperCase().padStart(2, '0')}`
}).map((spelling) => Buffer.from(spelling))

/** `URLSearchParams` knows only UTF-8, and reads bytes of any other charset as U+FFFD without a word. */
export const formConverter: Converter = {
  name: 'form',
  mediaTypes: [FORM],
  canRead: (mediaType) => mediaType === FORM,
  canWrite: (value, mediaType) =>
    mediaType === undefined
      ? value instanceof URLSearchParams
      : mediaType === FORM && (isData(value) || isFieldList(value)),
  read(bytes, options) {
    const charset = charsetOf(bytes, options)
    if (asciiCompatible(charset) !== charset)
      throw new ConversionError('unsupported', `A form cannot be in ${charset.name}`)
    const count = valueGuard(options.maxValues)
    const fields: Record<string, unknown> = {}
    // A form never holds a raw line end, but one that was kept in a file ends with one.
    const text = bytes.toString('latin1', byteOrderMark(bytes)?.mark.length).replace(/\r?\n$/, '')
    for (const [field] of text.matchAll(/[^&]+/g)) {
      count()
      const mark = field.includes('=') ? field.indexOf('=') : field.length
      addMember(fields, decode(field.slice(0, mark), charset), decode(field.slice(mark + 1), charset))
    }
    return fields
  },
  write(value, options) {
    const charset = asciiCompatible(charsetToWrite(options))
    const count = sizeGuard(options.maxSize)
    const fields: string[] = []
    forEachField(value, (name, scalar) => {
      const field = `${encode(name, charset)}=${encode(textOf(scalar as Scalar), charset)}`
      count(field.length + 1)
      fields.push(field)
    })
    return written(labelled(options.contentType ?? FORM, charset), Buffer.from(fields.join('&')))
  },
}

function decode(spelled: string, charset: Charset): string {
  if (PLAIN.test(spelled)) return spelled
  const bytes = spelled
    .replaceAll('+', ' ')
    .replace(/(?:%[\da-f]{2}){1,4096}/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString('latin1'))
  return charset.decode(Buffer.from(bytes, 'latin1'))
}

function encode(text: string, charset: Charset): string {
  if (PLAIN.test(text)) return text
  const bytes = charset.encode(text)
  const spelled = Buffer.allocUnsafe(3 * bytes.length)
  let length = 0
  for (const byte of bytes) for (const code of SPELLINGS[byte] as Buffer) spelled[length++] = code
  return spelled.toString('latin1', 0, length)
}
