import { parse } from 'lossless-json'

/** Whether a `Content-Type` names one JSON document (RFC 6839, 3.1). */
export function isJsonType(contentType: string): boolean {
  return /^[^;/]+\/(?:[^;]+\+)?json\s*(?:;|$)/i.test(contentType)
}

/** The text of a JSON body. It should be UTF-8 (RFC 8259, 8.1), but a BOM or a known `charset` is believed. */
export function jsonText(bytes: Buffer, contentType = ''): string {
  const charset = charsetOfBom(bytes) ?? /;\s*charset="?([\w.:-]+)/i.exec(contentType)?.[1]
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

function charsetOfBom(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8'
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le'
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined
}
