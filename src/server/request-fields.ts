import { fieldName } from '../http/field-name.js'
import { GatewayError } from '../http/gateway-error.js'
import { HeaderList, joinValues } from '../http/header-list.js'
import { removeNamedByConnection, tokensOf } from '../http/hop-by-hop.js'
import { isCertificateField, isForwardingField } from './forwarding.js'

export function tooManyFields(max: number): GatewayError {
  return new GatewayError('headers_too_large', { detail: `The request has more than ${max} fields.` })
}

/** A request's fields, split in one pass into those that are forwarded and those that the server acts on. */
export class RequestFields {
  readonly endToEnd = new HeaderList()
  /** `Forwarded`, `X-Forwarded-*` and `X-Real-IP`. */
  forwarding: HeaderList | undefined
  // A repeated field is joined by commas, which no valid host or request id has.
  host: string | undefined
  requestId: string | undefined
  cdnLoop: string | undefined
  proxyAuthorization: string | undefined
  expect: string | undefined
  contentLength: string | undefined
  transferEncoding: string | undefined
  readonly #count: number
  #connection: string | undefined
  #takesTrailers = false

  constructor(raw: readonly string[]) {
    this.#count = raw.length / 2
    for (let at = 0; at < raw.length; at += 2) this.#sort(raw[at] as string, raw[at + 1] as string)
    // What the gateway acts on has been set aside by now, so `Connection` cannot remove it.
    removeNamedByConnection(this.endToEnd, this.#connection)
    // gRPC servers require `TE: trailers`, and the gateway does pass trailers on.
    if (this.#takesTrailers) this.endToEnd.add('TE', 'trailers')
  }

  /** Throws if the head has more fields than `limits.headerCount`. */
  checkCount(max: number): void {
    if (this.#count > max) throw tooManyFields(max)
  }

  #sort(name: string, value: string): void {
    const { lower: lowerName, isHopByHop } = fieldName(name)
    switch (lowerName) {
      case 'host':
        this.host = joinValues(this.host, value)
        break
      case 'connection':
        this.#connection = joinValues(this.#connection, value)
        break
      case 'content-length':
        this.contentLength = value
        break
      case 'transfer-encoding':
        this.transferEncoding = joinValues(this.transferEncoding, value)
        break
      case 'expect':
        // Some clients send the field empty, to say that they expect nothing.
        if (value !== '') this.expect = joinValues(this.expect, value)
        break
      case 'te':
        this.#takesTrailers ||= tokensOf(value).includes('trailers')
        break
      case 'x-request-id':
        this.requestId = joinValues(this.requestId, value)
        break
      case 'proxy-authorization':
        this.proxyAuthorization = joinValues(this.proxyAuthorization, value)
        break
      case 'cdn-loop':
        this.cdnLoop = joinValues(this.cdnLoop, value)
        break
      default:
        if (isForwardingField(lowerName)) this.#addForwarding(name, value)
        else if (!isHopByHop && !isCertificateField(lowerName)) this.endToEnd.add(name, value)
    }
  }

  #addForwarding(name: string, value: string): void {
    // Proxies write these names with dashes. Any other spelling came from a client, even if a trusted proxy passed it
    // on.
    if (/[^a-z0-9-]/i.test(name)) return
    this.forwarding ??= new HeaderList()
    this.forwarding.add(name, value)
  }
}
