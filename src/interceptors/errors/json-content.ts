import { ContentCodingError, canDecode, decodeContent } from '../../converters/content-coding.js'
import { isJsonType, jsonText, nestsDeeperThan, parseExactJson } from '../../converters/json.js'
import { bufferBody } from '../../http/body-buffer.js'
import { tokensOf } from '../../http/hop-by-hop.js'
import type { HttpRequest, HttpResponse } from '../../http/messages.js'

/** The largest body that a rule looks into, before and after decompression. */
const MAX_SIZE = 1024 * 1024

/** Exact parsing and writing both recurse. */
const MAX_QUOTED_DEPTH = 256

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
  const value: unknown = JSON.parse(text)
  return { value, exact: () => (nestsDeeperThan(value, MAX_QUOTED_DEPTH) ? undefined : parseExactJson(text)) }
}
