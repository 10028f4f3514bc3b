import type { Duplex } from 'node:stream'
import { Body } from '../../http/body.js'
import type { Cancellation } from '../../http/cancellation.js'
import { GatewayError } from '../../http/gateway-error.js'
import { discard, type Handler, type HttpResponse, type Interceptor } from '../../http/messages.js'
import { checkRequest, checkResponse, spentBody } from './shapes.js'

/** One call of `next`. What its response holds is noted apart, as the module may change the response. */
interface Call {
  cancellation: Cancellation
  sent: Body | undefined
  held?: { body: Body | undefined; socket: Duplex | undefined }
}

/** Makes the error for a mistake, or for what the interceptor threw. */
type Blame = (thrown: unknown) => GatewayError

/** Turns the mistakes of a user's interceptor into `internal_error`, and frees the connections that it forgets. */
export function guarded(interceptor: Interceptor, blame: Blame): Interceptor {
  return async (request, next) => {
    const calls = new Calls(next, blame)
    try {
      const response: unknown = await interceptor(request, calls.next)
      checkResponse(response)
      calls.endWith(response)
      return response
    } catch (thrown) {
      calls.end()
      throw thrown instanceof GatewayError ? thrown : blame(thrown)
    }
  }
}

/** The calls that a module makes for one request. */
class Calls {
  readonly #inner: Handler
  readonly #blame: Blame
  #open: Call[] = []
  #ended = false

  constructor(inner: Handler, blame: Blame) {
    this.#inner = inner
    this.#blame = blame
  }

  readonly next: Handler = (request) => {
    const answer = this.#send(request)
    // If the module does not await it, a rejection must not end the process.
    answer.catch(() => {})
    return answer
  }

  /** A body of the module's own may draw on the others for as long as it flows. */
  endWith({ body, socket }: HttpResponse): void {
    const all = this.#open
    this.#open = all.filter(({ held }) => held === undefined || held.body !== body || held.socket !== socket)
    if (this.#open.length < all.length && (body || socket)) this.end()
    else if (socket !== undefined) socket.once('close', () => this.end())
    else if (body !== undefined) body.whenSettled(() => this.end())
    else this.end()
  }

  end(): void {
    this.#ended = true
    for (const { cancellation, held } of this.#open.splice(0)) {
      // Cancelling the body alone would leave a reader waiting for ever.
      if (held === undefined || held.body?.isBeingRead) cancellation.cancel(unwanted())
      held?.body?.cancel()
      held?.socket?.destroy()
    }
  }

  async #send(request: unknown): Promise<HttpResponse> {
    if (this.#ended) throw unwanted()
    checkRequest(request)
    // Clients send `Content-Length: 0` with any method, and nothing is used up by that.
    const sent = request.body?.length === 0 ? Body.of('') : request.body
    if (sent !== undefined && this.#open.some((earlier) => earlier.sent === sent)) throw spentBody('request')
    const call: Call = { cancellation: request.cancellation.child(), sent }
    this.#open.push(call)
    const body = sent === undefined || sent.error !== undefined ? sent : relayed(sent, this.#blame)
    const response = await this.#inner({ ...request, body, cancellation: call.cancellation })
    call.held = { body: response.body, socket: response.socket }
    if (this.#ended) discard(response)
    return response
  }
}

/** The module can still read the body while a connection is awaited. That must not pass for the upstream's failure. */
function relayed(origin: Body, blame: Blame): Body {
  let isPiped = false
  const pull = (): void => {
    if (isPiped) origin.resume()
    else if (origin.touched) relay.fail(blame(spentBody('request')))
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

const unwanted = (): GatewayError => new GatewayError('client_closed', { cause: 'The module had answered already' })
