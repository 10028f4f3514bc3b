import { Readable } from 'node:stream'
import { isMapping } from '../config/written.js'
import { type Converter, offeredByName, parseMediaType, type Written, writerFor } from '../converters/index.js'
import { toBuffer } from '../converters/values.js'
import { Body } from '../http/body.js'
import { fromReadable } from '../http/body-streams.js'
import { usualCase } from '../http/field-case.js'
import { describeCause, GatewayError } from '../http/gateway-error.js'
import { HeaderList } from '../http/header-list.js'
import { isHopByHop } from '../http/hop-by-hop.js'
import { validateHeaderName, validateHeaderValue } from '../http/node-http.js'
import { isToken } from '../http/syntax.js'
import { USER_AGENT } from '../http/user-agent.js'
import type { FieldOperations } from '../interceptors/edits/settings.js'
import { badCall } from './errors.js'
import type { CallRequest, RequestHeaders } from './types.js'

const ANY_TYPE = '*/*;q=0.1'

/** Makes the headers and the body of a call's request. */
export class RequestWriter {
  readonly #converters: readonly Converter[]
  /** The `headers.request` setting, which the chain applies later. */
  readonly #headerRules: FieldOperations
  readonly #acceptAll: string

  constructor(converters: readonly Converter[], headerRules: FieldOperations) {
    this.#converters = converters
    this.#headerRules = headerRules
    this.#acceptAll = acceptAll(converters.filter((converter) => !offeredByName.includes(converter)))
  }

  /** `reader` is the converter that the call names in `as`. */
  headers(method: string, { headers: given = {} }: CallRequest, reader: Converter | undefined): HeaderList {
    const headers = headerListOf(given)
    const setDefault = (name: string, value: string): void => {
      if (!headers.has(name) && !Object.hasOwn(this.#headerRules.default, name)) headers.add(usualCase(name), value)
    }
    setDefault('accept', reader === undefined ? this.#acceptAll : acceptOf(reader))
    setDefault('user-agent', USER_AGENT)
    // A range of compressed bytes cannot be decoded, and a HEAD request usually wants the uncompressed size.
    if (method !== 'HEAD' && !headers.has('range')) setDefault('accept-encoding', 'gzip, deflate, br')
    return headers
  }

  /** Also sets `Content-Type` in `headers`, and removes `Content-Length`, which the transport takes from the body. */
  async body({ body: value, contentType }: CallRequest, headers: HeaderList): Promise<Body | undefined> {
    const statedLength = headers.get('content-length')
    headers.remove('content-length')
    if (value === undefined || value === null) return undefined
    if (statedLength !== undefined && !/^\d{1,15}$/.test(statedLength)) throw badCall('Content-Length is no number.')

    const { set, default: defaults } = this.#headerRules
    const wanted = set['content-type'] ?? contentType ?? headers.get('content-type') ?? defaults['content-type']
    if (wanted !== undefined) checkField('content-type', wanted)
    const { content, length, contentType: type } = await this.#write(value, wanted)
    headers.set('Content-Type', type)
    if (!(content instanceof Readable)) return Body.of(toBuffer(content))
    const promised = length ?? (statedLength === undefined ? undefined : Number(statedLength))
    return streamedBody(content, promised)
  }

  async #write(value: unknown, contentType: string | undefined): Promise<Written> {
    const mediaType = contentType === undefined ? undefined : parseMediaType(contentType).mediaType
    const writer = writerFor(this.#converters, value, mediaType)
    if (writer === undefined) {
      const detail = `No converter writes this ${typeof value} as ${mediaType ?? 'a body'}.`
      throw new GatewayError('unsupported_media_type', { detail })
    }
    try {
      return await writer.write(value, { contentType })
    } catch (cause) {
      throw badCall(`The body cannot be written as ${writer.name}: ${describeCause(cause)}`, cause)
    }
  }
}

export function methodOf({ method = 'GET' }: CallRequest): string {
  if (typeof method !== 'string' || !isToken(method)) throw badCall('The method is not a word such as GET.')
  if (/^connect$/i.test(method)) throw badCall('A template opens no tunnel; see its proxy setting.')
  return method.toUpperCase()
}

/**
 * Destroys the streams in a failed call's body. An unsent file stream would stay open, or crash the process if its file
 * is missing.
 */
export function closeStreamsIn(body: unknown): void {
  const values = new Set([body])
  for (const value of values) {
    if (value instanceof Readable) value.on('error', () => {}).destroy()
    else if (Array.isArray(value) || isMapping(value)) for (const member of Object.values(value)) values.add(member)
  }
}

/** Leaves out hop-by-hop headers and `Expect`, which the transport manages. */
export function headerListOf(given: RequestHeaders): HeaderList {
  if (typeof given !== 'object' || given === null) throw badCall('The headers must be a mapping, pairs or Headers.')
  if (given instanceof Promise) throw badCall('The headers are a promise; await it first.')
  const headers = new HeaderList()
  for (const [name, values] of Symbol.iterator in given ? given : Object.entries(given)) {
    for (const value of [values ?? []].flat()) {
      checkField(name, String(value))
      if (lacksStringForm(value)) {
        throw badCall(`The header ${name} is not text; if it is a promise, await it first.`)
      }
      if (!isHopByHop(name.toLowerCase()) && !/^expect$/i.test(name)) headers.add(name, String(value))
    }
  }
  return headers
}

/** A `URL` has a useful `toString`; a promise or a plain object would be sent as `[object …]`. */
function lacksStringForm(value: unknown): boolean {
  return typeof value === 'function' || (typeof value === 'object' && String(value).startsWith('[object '))
}

function checkField(name: string, value: string): void {
  try {
    validateHeaderName(name)
  } catch {
    // The name is not quoted: it may be a whole header line, with a secret in it.
    throw badCall("A header's name has a character that names cannot have.")
  }
  try {
    validateHeaderValue(name, value)
  } catch {
    throw badCall(`The header ${name} has a line end, a control character or a character beyond Latin-1.`)
  }
}

/** JSON and the caller's own formats are preferred, so that a server which has several does not pick XML. */
function acceptAll(converters: readonly Converter[]): string {
  const lastPreferred = converters.findLastIndex(({ name }) => name === 'json')
  const offers = new Map<string, string>()
  for (const [index, { mediaTypes }] of converters.entries()) {
    for (const type of mediaTypes) if (!offers.has(type)) offers.set(type, index > lastPreferred ? ';q=0.9' : '')
  }
  return [...[...offers].map(([type, weight]) => type + weight), ANY_TYPE].join(', ')
}

function acceptOf({ name, mediaTypes }: Converter): string {
  if (name === 'bytes' || mediaTypes.length === 0) return '*/*'
  return (name === 'text' ? [...mediaTypes, ANY_TYPE] : mediaTypes).join(', ')
}

export function streamedBody(content: Readable, length: number | undefined): Body {
  const failure = (cause: unknown): GatewayError => badCall(`The request body broke: ${describeCause(cause)}`, cause)
  // Iterating notices a stream that has already failed or ended, which would emit no more events.
  const checked = Readable.from(checkLength(content, length), { objectMode: false })
  const body = fromReadable(checked, length, failure)
  content.on('error', (cause) => body.fail(failure(cause)))
  body.whenSettled(() => content.destroy())
  return body
}

/** Fails on a wrong length, which would truncate the body or leave the upstream waiting. */
async function* checkLength(content: Readable, length: number | undefined): AsyncGenerator<Uint8Array | string> {
  if (content.readableEnded) throw new Error('the stream has been read already')
  let size = 0
  // The last chunk is held back until the stream ends, or the upstream would take the start of an overlong body for a
  // complete one.
  const last: (Uint8Array | string)[] = []
  for await (const chunk of content.iterator({ destroyOnReturn: false })) {
    size += Buffer.byteLength(chunk)
    if (size > (length ?? Infinity)) break
    if (size === length) last.push(chunk)
    else yield chunk
  }
  if (size !== (length ?? size)) throw new Error(`it is not the ${length} bytes long that were stated`)
  yield* last
}
