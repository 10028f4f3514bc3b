import { ContentCodingError } from '../../converters/content-coding.js'
import { ConversionError, type Converter } from '../../converters/converter.js'
import { parseMediaType } from '../../converters/media-type.js'
import { bufferBody } from '../../http/body-buffer.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HttpRequest } from '../../http/messages.js'
import { canBecome, FORMATS, formatOf, targetOf } from './formats.js'
import { isContentFault, Rewrite, type Terms } from './rewrite.js'

const CODES = {
  malformed: 'bad_request',
  unwritable: 'bad_request',
  too_large: 'body_too_large',
  unsupported: 'unsupported_media_type',
} as const

/** Gives the request a body in `format`, or throws the client's error. */
export async function convertRequest(request: HttpRequest, format: Converter, terms: Terms): Promise<void> {
  if (request.body === undefined) return
  const { mediaType } = parseMediaType(request.headers.get('content-type'))
  const source = formatOf(mediaType)
  try {
    if (canBecome(source, format)) {
      const rewrite = new Rewrite(request, source, targetOf(format), terms)
      if (rewrite.isNeeded) await rewrite.apply(request.cancellation)
      return
    }
    // An empty body has no format, whatever it is called, and a chunked one shows only by its end that it is empty.
    const { bytes, body } = await bufferBody(request.body, 0)
    request.body = body
    if (bytes === undefined) throw unsupportedType(mediaType)
  } catch (error) {
    request.body.cancel()
    throw isContentFault(error) ? refusal(error, format) : error
  }
}

function unsupportedType(mediaType: string): ConversionError {
  if (mediaType === '') return new ConversionError('unsupported', 'It has no Content-Type')
  return new ConversionError('unsupported', `Its type is ${mediaType.slice(0, 100)}`)
}

function refusal(cause: ConversionError | ContentCodingError, format: Converter): GatewayError {
  return new GatewayError(CODES[cause.problem], {
    detail: `The request body cannot be converted to ${format.name}. ${cause.message}.`,
    cause,
    headers: cause.problem === 'unsupported' ? alternatives(cause, format) : undefined,
  })
}

/** What a 415 says would have been taken (RFC 9110, 15.5.16). */
function alternatives(cause: Error, format: Converter): Record<string, string> {
  if (cause instanceof ContentCodingError) return { 'accept-encoding': 'gzip, deflate, br' }
  const sources = Object.values(FORMATS).filter((source) => canBecome(source, format))
  return { accept: sources.flatMap((source) => source.mediaTypes).join(', ') }
}
