import { validateHeaderName, validateHeaderValue } from 'node:http'
import type { Body } from '../../http/body.js'
import type { HeaderList } from '../../http/header-list.js'
import type { HttpRequest, HttpResponse } from '../../http/messages.js'

// These go by shape and not by class, as a module may import a second copy of the package.

const METHOD = /^[\w!#$%&'*+.^`|~-]+$/
const TARGET = /^(?:[/?][!-~\x80-\xff]*)?$/

/** Throws unless a module's request can be sent. Further in, its fault would be taken for the upstream's. */
export function checkRequest(value: unknown): asserts value is HttpRequest {
  const { method, target, headers, body, cancellation, context } = (value ?? {}) as Partial<HttpRequest>
  if (!cancellation || !context) throw new TypeError('next takes the request, or a copy: { ...request, target }')
  if (typeof method !== 'string' || !METHOD.test(method)) throw new TypeError('the method is not a token')
  if (typeof target !== 'string' || !TARGET.test(target)) {
    throw new TypeError('the target must start with a slash, and be percent-encoded')
  }
  checkContent('request', headers, body)
  const { raw } = headers as HeaderList
  for (let at = 0; at < raw.length; at += 2) {
    validateHeaderName(raw[at] as string)
    validateHeaderValue(raw[at] as string, raw[at + 1] as string)
  }
}

/** Throws unless a module's result is a response. */
export function checkResponse(value: unknown): asserts value is HttpResponse {
  if (value === undefined) throw new TypeError('it returned nothing; return the response')
  const { status = 0, headers, body, socket } = (value ?? {}) as Partial<HttpResponse>
  if (!Number.isInteger(status) || status > 999 || (status < 200 && !(status === 101 && socket))) {
    throw new TypeError('it returned no response with a final status; use createResponse')
  }
  checkContent('response', headers, body)
}

function checkContent(noun: string, headers: HeaderList | undefined, body: Body | undefined): void {
  if (!Array.isArray(headers?.raw)) throw new TypeError(`the ${noun}'s headers are not a HeaderList`)
  if (headers.raw.some((text) => typeof text !== 'string')) {
    throw new TypeError(`a header of the ${noun} is not a string`)
  }
  if (body === undefined) return
  if (typeof body?.whenSettled !== 'function') throw new TypeError(`the ${noun}'s body is not a Body; use Body.of`)
  // One that broke has an error of its own to tell.
  if (body.touched && body.error === undefined) throw spentBody(noun)
}

export function spentBody(noun: string): TypeError {
  return new TypeError(`the ${noun}'s body was read or sent already; read it with bufferBody, and make a new one`)
}
