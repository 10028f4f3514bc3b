import { type FieldName, fieldName } from '../http/field-name.js'
import type { HeaderList } from '../http/header-list.js'

/** The response fields to send: those that pass, and the request's id. */
export function clientFields({ raw }: HeaderList, requestId: string, hasTrailers: boolean): string[] {
  const fields: string[] = []
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] as string
    if (passesToClient(fieldName(name), hasTrailers)) fields.push(name, raw[at + 1] as string)
  }
  fields.push('X-Request-Id', requestId)
  return fields
}

/**
 * False for the response fields that the server writes itself: an interceptor could have set them, and duplicate framing
 * fields would corrupt the connection. `Trailer` is kept only if trailers can follow.
 */
export function passesToClient({ lower, isHopByHop }: FieldName, hasTrailers: boolean): boolean {
  if (lower === 'trailer') return hasTrailers
  // `Upgrade` is hop-by-hop, but a 101 or a 426 needs it.
  return isHopByHop ? lower === 'upgrade' : lower !== 'content-length' && lower !== 'x-request-id'
}
