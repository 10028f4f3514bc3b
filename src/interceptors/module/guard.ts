import type { Duplex } from 'node:stream'
import { Body } from '../../http/body.js'
import type { Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HeaderList } from '../../http/header-list.js'
import { discard, type Handler, type HttpRequest, type HttpResponse, type Interceptor } from '../../http/messages.js'
import { validateHeaderName, validateHeaderValue } from '../../http/node-http.js'
import { isToken } from '../../http/syntax.js'

/** One call of `next`. The response's body and socket are recorded here, because the module may change the response. */
interface NextCall {
  cancellation: Cancellation
  sent: Body | undefined
  resources?: { body: Body | undefined; socket: Duplex | undefined }
}

/** Makes the error for a module's misuse of the API, or for what it threw. */
type ToGatewayError = (thrown: unknown) => GatewayError

/** Turns the mistakes of a user's interceptor into `internal_error`, and frees the connections that it forgets. */
export function guarded(interceptor: Interceptor, toError: ToGatewayError): Interceptor {
  return async (request, next) => {
    const calls = new NextCalls(next, toError)
    try {
      const response: unknown = await interceptor(request, calls.next)
      checkResponse(response)
      calls.endWith(response)
      return response
    } catch (thrown) {
      calls.end()
      throw thrown instanceof GatewayError ? thrown : toError(thrown)
    }
  }
}

/** Tracks a module's calls of `next` for one request, so that the responses that it drops are freed. */
class NextCalls {
  readonly #inner: Handler
  readonly #toError: ToGatewayError
  #open: NextCall[] = []
  #ended = false

  constructor(inner: Handler, toError: ToGatewayError) {
    this.#inner = inner
    this.#toError = toError
  }

  readonly next: Handler = (request) => {
    const answer = this.#send(request)
    // If the module does not await it, a rejection must not end the process.
    answer.catch(() => {})
    return answer
  }

  /**
   * Frees the unused responses. If the module returns its own body, that waits until it ends: it may be reading theirs.
   */
  endWith({ body, socket }: HttpResponse): void {
    const all = this.#open
    this.#open = all.filter(
      ({ resources }) => resources === undefined || resources.body !== body || resources.socket !== socket,
    )
    if (this.#open.length < all.length && (body || socket)) this.end()
    else if (socket !== undefined) socket.once('close', () => this.end())
    else if (body !== undefined) body.whenSettled(() => this.end())
    else this.end()
  }

  end(): void {
    this.#ended = true
    for (const { cancellation, resources } of this.#open.splice(0)) {
      // Cancelling the body alone would leave a reader waiting for ever.
      if (resources === undefined || resources.body?.isBeingRead) cancellation.cancel(alreadyAnswered())
      resources?.body?.cancel()
      resources?.socket?.destroy()
    }
  }

  async #send(request: unknown): Promise<HttpResponse> {
    if (this.#ended) throw alreadyAnswered()
    checkRequest(request)
    // An empty body may be sent any number of times. Clients send `Content-Length: 0` with any method.
    const sent = request.body?.length === 0 ? Body.of('') : request.body
    if (sent !== undefined && this.#open.some((earlier) => earlier.sent === sent)) throw bodyAlreadyUsed('request')
    const call: NextCall = { cancellation: request.cancellation.child(), sent }
    this.#open.push(call)
    const body = sent === undefined || sent.error !== undefined ? sent : relayed(sent, this.#toError)
    const response = await this.#inner({ ...request, body, cancellation: call.cancellation })
    call.resources = { body: response.body, socket: response.socket }
    if (this.#ended) discard(response)
    return response
  }
}

/** Wraps the body, so that a module that reads it after calling `next` gets the blame, and not the upstream. */
function relayed(origin: Body, toError: ToGatewayError): Body {
  let isPiped = false
  const pull = (): void => {
    if (isPiped) origin.resume()
    else if (origin.touched) relay.fail(toError(bodyAlreadyUsed('request')))
    else {
      isPiped = true
      origin.pipe({
        write: (chunk) => relay.push(chunk),
        end: (trailers) => relay.end(trailers),
        fail: (error) => relay.fail(error),
      })
    }
  }
  const cancel = (reason?: GatewayError): void => {
    if (isPiped || !origin.touched) origin.cancel(reason)
  }
  const relay: Body = new Body({ pull, cancel }, origin.length)
  return relay
}

const alreadyAnswered = (): GatewayError =>
  new GatewayError('client_closed', { cause: 'The module had answered already' })

// These checks use duck typing, not `instanceof`, because a module may import a second copy of the package.

const TARGET = /^(?:[/?][!-~\x80-\xff]*)?$/

/** Throws unless a module's request can be sent. Later in the chain, the failure would be blamed on the upstream. */
function checkRequest(value: unknown): asserts value is HttpRequest {
  const { method, target, headers, body, cancellation, context } = (value ?? {}) as Partial<HttpRequest>
  if (!cancellation || !context) throw new TypeError('next takes the request, or a copy: { ...request, target }')
  if (typeof method !== 'string' || !isToken(method)) throw new TypeError('the method is not a token')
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
function checkResponse(value: unknown): asserts value is HttpResponse {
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
  // A body that has failed reports its own error.
  if (body.touched && body.error === undefined) throw bodyAlreadyUsed(noun)
}

function bodyAlreadyUsed(noun: string): TypeError {
  return new TypeError(`the ${noun}'s body was read or sent already; read it with bufferBody, and make a new one`)
}
