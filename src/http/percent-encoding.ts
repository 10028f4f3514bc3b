const NOT_ASCII = /[\u0080-\uffff]/
const ESCAPE = /%[0-9A-Fa-f]{2}/g

/** Text as it is on the wire: its UTF-8, one character a byte. */
export function toWire(text: string): string {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text
}

/** Bytes from the wire as text. What is not UTF-8 becomes U+FFFD. */
export function fromWire(bytes: string): string {
  return NOT_ASCII.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes
}

const byteOf = (escaped: string): string => String.fromCharCode(Number.parseInt(escaped.slice(1), 16))

/** The bytes that a raw part of a URL stands for. A `%` that begins no escape stays. */
export function percentDecodeBytes(raw: string): string {
  return raw.includes('%') ? raw.replace(ESCAPE, byteOf) : raw
}

/** The text that a raw part of a URL stands for. Unlike `decodeURIComponent` it never throws. */
export function percentDecode(raw: string): string {
  return fromWire(percentDecodeBytes(raw))
}

/** Every byte as an escape. */
export function percentEncodeBytes(bytes: string): string {
  let escaped = ''
  for (const byte of bytes) escaped += `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
  return escaped
}

/** The parameters of a raw query, read as a form: `+` is a space. */
export function parametersOf(query: string | undefined): URLSearchParams {
  // The constructor drops one leading `?`, which must not be the query's own.
  return new URLSearchParams(`?${fromWire(query ?? '')}`)
}
