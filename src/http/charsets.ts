import { createRequire } from 'node:module'

export type Iconv = typeof import('iconv-lite')

/** iconv-lite also knows codecs that are no charsets, and UTF-7, which hides markup from filters. */
const NOT_CHARSETS = /^(?:base64|hex|binary|internal|[sd]bcs|constructor|(?:unicode11)?utf7.*)$/

let iconv: Iconv | undefined

/** Loaded on first use, which UTF-8 never is. */
export function loadIconv(): Iconv {
  iconv ??= createRequire(import.meta.url)('iconv-lite') as Iconv
  return iconv
}

export function isCharset(name: string): boolean {
  if (/^utf-?8$/i.test(name)) return true
  // As iconv-lite reads a name: without a year, and by its letters and digits alone.
  const letters = name.toLowerCase().replace(/:\d{4}$|[\W_]/g, '')
  return /^[\w.:-]{1,40}$/.test(name) && !NOT_CHARSETS.test(letters) && loadIconv().encodingExists(name)
}
