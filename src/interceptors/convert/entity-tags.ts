import type { HeaderList } from '../../http/header-list.js'
import { FORMATS } from './formats.js'

// Each format of a resource needs an entity tag of its own (RFC 9110, 8.8.3). The upstream's "v1" becomes "v1~json",
// and its W/"v1" becomes W/"v1~w~json", so that a precondition can be put back exactly as the upstream knows it.
const ENTITY_TAG = /^(W\/)?"([^"]*)"$/
const MARKED_TAG = new RegExp(`(W/)?"([^"]*?)(~w)?~(${Object.keys(FORMATS).join('|')})"`, 'g')

/** The tag of a body that has changed is weak, as its bytes are not promised to be the same each time. */
export function markEntityTag(headers: HeaderList, format: string, hasChanged: boolean): void {
  const [, weak, opaque] = ENTITY_TAG.exec(headers.get('etag') ?? '') ?? []
  if (opaque === undefined) headers.remove('etag')
  else headers.set('etag', `${weak || hasChanged ? 'W/' : ''}"${opaque}${weak ? '~w' : ''}~${format}"`)
}

/** A request's preconditions, which this puts in the upstream's terms. */
export class Preconditions {
  /** The tags in `If-None-Match` as the client wrote them, by the upstream's without `W/`. */
  readonly #held = new Map<string, string>()
  readonly #asked: string

  constructor(headers: HeaderList, wouldGive: (format: string) => boolean) {
    this.#asked = headers.get('if-none-match') ?? ''
    restore(headers, 'if-match', () => true)
    restore(headers, 'if-range', (marked) => !marked.startsWith('W/'))
    restore(headers, 'if-none-match', (marked, original, format) => {
      if (wouldGive(format)) this.#held.set(strong(original), marked)
      return wouldGive(format)
    })
  }

  /** A 304 updates the client's copy (RFC 9111, 4.3.4), and so must not describe the body as the upstream has it. */
  confirm(headers: HeaderList): void {
    const tag = strong(headers.get('etag') ?? '')
    const held = this.#held.get(tag)
    if (held === undefined && tag !== '' && this.#asked.includes(tag)) return
    for (const name of ['etag', 'content-type', 'content-length', 'content-encoding']) headers.remove(name)
    if (held !== undefined) headers.add('etag', held)
  }
}

function restore(
  headers: HeaderList,
  name: string,
  applies: (marked: string, original: string, format: string) => boolean,
): void {
  const value = headers.get(name)
  const restored = value?.replace(MARKED_TAG, (marked, _, opaque: string, wasWeak: unknown, format: string) => {
    const original = `${wasWeak ? 'W/' : ''}"${opaque}"`
    return applies(marked, original, format) ? original : marked
  })
  if (restored !== undefined && restored !== value) headers.set(name, restored)
}

function strong(tag: string): string {
  return tag.replace(/^W\//, '')
}
