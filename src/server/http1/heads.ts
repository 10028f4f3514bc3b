import { STATUS_CODES, validateHeaderName, validateHeaderValue } from 'node:http'

// RFC 9112, 4
const REASON_PHRASE = /^[\t\x20-\x7e\x80-\xff]*$/

export function reasonPhrase(status: number, given: string | undefined): string {
  const usual = STATUS_CODES[status] ?? ''
  return given === undefined || given === usual || !REASON_PHRASE.test(given) ? usual : given
}

export function validateFields(fields: readonly string[]): void {
  for (let at = 0; at < fields.length; at += 2) {
    validateHeaderName(fields[at] as string)
    validateHeaderValue(fields[at] as string, fields[at + 1] as string)
  }
}

/** A 1xx head, to be written as latin1. Node can write only a few of them, and not with any fields. */
export function interimHead(status: number, reason: string | undefined, fields: readonly string[]): string {
  validateFields(fields)
  let head = `HTTP/1.1 ${status} ${reasonPhrase(status, reason)}\r\n`
  for (let at = 0; at < fields.length; at += 2) head += `${fields[at]}: ${fields[at + 1]}\r\n`
  return `${head}\r\n`
}
