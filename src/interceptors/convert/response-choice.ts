import { createRequire } from 'node:module'
import type Negotiator from 'negotiator'
import type { Converter } from '../../converters/converter.js'
import { canBecome, FORMATS, formatOf, type Target, targetOf } from './formats.js'

/** How the format of a response is chosen. `accept` is the client's field. */
export interface ResponseChoice {
  /** Whether the choice depends on `Accept`. */
  readonly negotiates: boolean
  /** What a response of this type may become, best first. `undefined` lets it pass, and none is a 406. */
  targets(mediaType: string, accept: string | undefined): Target[] | undefined
  /** Whether a copy in this format, which the client holds, is what it would be given again. */
  wouldGive(format: string, accept: string | undefined): boolean
}

export function fixedChoice(format: Converter): ResponseChoice {
  return {
    negotiates: false,
    targets: (mediaType) => (canBecome(formatOf(mediaType), format) ? [targetOf(format)] : undefined),
    wouldGive: (name) => name === format.name,
  }
}

/** For a change of charset alone. */
export const ownFormatChoice: ResponseChoice = {
  negotiates: false,
  targets(mediaType) {
    const format = formatOf(mediaType)
    return format && [{ format, mediaType }]
  },
  wouldGive: () => true,
}

export function negotiatedChoice(): ResponseChoice {
  const Chooser: typeof Negotiator = createRequire(import.meta.url)('negotiator')
  const offers = Object.values(FORMATS).flatMap((format) => format.mediaTypes)

  function accepted(accept: string | undefined, among?: string[]): string[] {
    // negotiator would take `application/json; charset=utf-8` for another type than `application/json`.
    const ranges = accept?.replace(/;(?!\s*q=)(?:"[^"]*"|[^;,"])*/gi, '') || '*/*'
    return new Chooser({ headers: { accept: ranges } }).mediaTypes(among)
  }

  return {
    negotiates: true,
    targets(own, accept) {
      const source = formatOf(own)
      if (source === undefined) return own === '' || accepted(accept, [own]).length > 0 ? undefined : []
      // The upstream's own type comes first, so that it wins a tie.
      const types = accepted(accept, source === FORMATS.text ? [own] : [...new Set([own, ...offers])])
      return types.map((mediaType) => ({ format: formatOf(mediaType) as Converter, mediaType }))
    },
    wouldGive(name, accept) {
      const types = accepted(accept).map((type) => type.toLowerCase())
      const best = types.find(
        (type) => type === '*/*' || offers.includes(type) || canBecome(formatOf(type), FORMATS.json),
      )
      return best === '*/*' || formatOf(best ?? '')?.name === name
    },
  }
}
