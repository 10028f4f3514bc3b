import { ContentCodingError, canDecode, decodeContent } from '../../converters/content-coding.js'
import { ConversionError } from '../../converters/converter.js'
import { isJsonType, jsonText } from '../../converters/json.js'
import { parseJson } from '../../converters/json-parse.js'
import { bufferBody } from '../../http/body-buffer.js'
import { tokensOf } from '../../http/hop-by-hop.js'
import type { HttpRequest, HttpResponse } from '../../http/messages.js'

/** The largest body that a rule looks into, before and after decompression. */
const MAX_SIZE = 1024 * 1024

/** What servers call JSON when nobody told them its type. */
const VAGUE_TYPE = /^(?:text\/(?:plain|html)\s*(?:;|$)|$)/i

export interface JsonContent {
  /** For matching. Every response that might fit is parsed, so this is done the quick way. */
  value: unknown
  /** For quoting: numbers have their digits. */
  exact(): unknown
}

/** The response's body as JSON, if it is that. The response is left with a body of the same bytes either way. */
export async function readJson(response: HttpResponse): Promise<JsonContent | undefined> {
  const type = response.headers.get('content-type') ?? ''
  const coding = response.headers.get('content-encoding')
  if (response.body === undefined || response.streaming) return undefined
  if (!(isJsonType(type) || VAGUE_TYPE.test(type)) || !canDecode(coding)) return undefined

  const { bytes, body } = await bufferBody(response.body, MAX_SIZE)
  response.body = body
  if (bytes === undefined) return undefined
  try {
    return parseContent(jsonText(await decodeContent(bytes, coding, MAX_SIZE), type))
  } catch (error) {
    if (error instanceof ContentCodingError || error instanceof SyntaxError) return undefined
    body.cancel()
    throw error
  }
}

/** Takes out of `Accept-Encoding` what `readJson` cannot undo: offering zstd must not get a client past the rules. */
export function askingForReadableCodings(request: HttpRequest): HttpRequest {
  const offers = tokensOf(request.headers.get('accept-encoding'))
  const readable = offers.filter((offer) => canDecode(offer.split(';')[0]) || /;\s*q=0(?:\.0*)?$/.test(offer))
  if (readable.length === offers.length) return request
  return { ...request, headers: request.headers.clone().set('accept-encoding', readable.join(', ') || 'identity') }
}

function parseContent(text: string): JsonContent {
  return { value: JSON.parse(text), exact: () => exactly(text) }
}

function exactly(text: string): unknown {
  try {
    return parseJson(text, { verbatim: true })
  } catch (error) {
    // It nests too deep to be quoted.
    if (error instanceof ConversionError) return undefined
    throw error
  }
}
