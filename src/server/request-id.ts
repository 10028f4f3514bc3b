import { randomFillSync } from 'node:crypto'

const VALID_ID = /^[\w.:;=+/@|{}-]{1,128}$/
const UUID_BYTES = 16
const UUID_LENGTH = 36
const BATCH = 128

let uuids = ''
let used = 0

export function chooseRequestId(offered: string | undefined): string {
  return offered !== undefined && VALID_ID.test(offered) ? offered : nextUuid()
}

/** Node's `randomUUID` joins 20 strings for each id, which takes about a fiftieth of a small request's time. */
function nextUuid(): string {
  if (used === uuids.length) {
    uuids = makeUuids()
    used = 0
  }
  used += UUID_LENGTH
  return uuids.slice(used - UUID_LENGTH, used)
}

/** Random UUIDs (RFC 9562, 5.4), one after the other. */
function makeUuids(): string {
  const digits = Buffer.from('0123456789abcdef')
  const bytes = randomFillSync(Buffer.allocUnsafeSlow(BATCH * UUID_BYTES))
  const text = Buffer.alloc(BATCH * UUID_LENGTH, '-')
  for (let from = 0, to = 0; from < bytes.length; from++) {
    const place = from % UUID_BYTES
    let byte = bytes[from] as number
    if (place === 6) byte = (byte & 0x0f) | 0x40
    else if (place === 8) byte = (byte & 0x3f) | 0x80
    if (place === 4 || place === 6 || place === 8 || place === 10) to++
    text[to++] = digits[byte >> 4] as number
    text[to++] = digits[byte & 0x0f] as number
  }
  return text.toString('latin1')
}
