import { GatewayError } from '../http/gateway-error.js'
import { STATUS_CODES } from '../http/node-http.js'
import type { Entity } from './types.js'

/** The upstream answered, with a status that reports a failure. */
export class HttpStatusError extends Error {
  override readonly name: string = 'HttpStatusError'
  readonly status: number
  /** The reason phrase as the upstream sent it. */
  readonly statusText: string
  readonly headers: Headers
  /** Parsed by its content type, or else as text or bytes. `undefined` when it is empty, broken or too large. */
  readonly body: unknown

  constructor(message: string, { status, statusText = '', headers, body }: Entity) {
    super(message)
    this.status = status
    this.statusText = statusText
    this.headers = headers
    this.body = body
  }
}

/** A status from 400 to 499. */
export class HttpClientError extends HttpStatusError {
  override readonly name = 'HttpClientError'
}

/** A status from 500 to 599. */
export class HttpServerError extends HttpStatusError {
  override readonly name = 'HttpServerError'
}

/** A status that belongs to none of HTTP's classes. */
export class UnknownStatusError extends HttpStatusError {
  override readonly name = 'UnknownStatusError'
}

/** `call` is a method and a path. An unregistered status is classified by its first digit (RFC 9110, 15). */
export function statusError(call: string, entity: Entity): HttpStatusError {
  const { status } = entity
  const message = `${call} was answered with ${status} ${STATUS_CODES[status] ?? ''}`.trimEnd()
  if (status < 500) return new HttpClientError(message, entity)
  return status < 600 ? new HttpServerError(message, entity) : new UnknownStatusError(message, entity)
}

/** An error for a mistake in the arguments of a call. */
export function badCall(detail: string, cause?: unknown): GatewayError {
  return new GatewayError('bad_request', { detail, cause })
}

export function badResponse(detail: string, cause?: unknown): GatewayError {
  return new GatewayError('bad_response', { detail, cause })
}
