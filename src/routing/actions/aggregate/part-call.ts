import { accountOf, Reservation } from '../../../http/buffers/reservation.js'
import { GatewayError } from '../../../http/gateway-error.js'
import type { HeaderList } from '../../../http/header-list.js'
import {
  discard,
  type Handler,
  type HttpRequest,
  type HttpResponse,
  type PartRecord,
  RequestContext,
} from '../../../http/messages.js'
import { jsonOf } from './content.js'

export interface Part {
  name: string
  upstream: string
  optional: boolean
  maxSize: number
  handler: Handler
}

/** One part's upstream call for one request, and its outcome. */
export class PartCall implements PartRecord {
  readonly name: string
  readonly context: RequestContext
  outcome: PartRecord['outcome'] = 'cancelled'
  status: number | undefined
  error: GatewayError | undefined
  /** The part's JSON text, in UTF-8. */
  json: Buffer | undefined
  /** The headers of the response that gave `json`. */
  headers: HeaderList | undefined
  /** The unread 4xx or 5xx of a required part, until it is taken for the client. */
  #refusal: HttpResponse | undefined
  readonly #part: Part
  readonly #request: HttpRequest
  readonly #memory: Reservation

  constructor(part: Part, whole: HttpRequest, target: string, headers: HeaderList) {
    this.name = part.name
    // Opened before the context is copied, so that all parts share it.
    accountOf(whole)
    // Parts that shared a context would overwrite each other's record of their attempts.
    this.context = Object.assign(new RequestContext(), whole.context, { upstream: part.upstream, attempts: 0 })
    this.context.parts = undefined
    this.#part = part
    this.#request = {
      method: 'GET',
      target,
      headers,
      body: undefined,
      upgrade: undefined,
      cancellation: whole.cancellation.child(),
      onInterim: undefined,
      context: this.context,
    }
    this.#memory = new Reservation(this.#request)
    this.#request.cancellation.subscribe(() => this.#refusal && discard(this.#refusal))
  }

  /** Whether this part's failure fails the whole request. */
  get isFatal(): boolean {
    return this.outcome === 'failed' && this.#request.cancellation.reason === undefined
  }

  async run(): Promise<void> {
    try {
      await this.#receive(await this.#part.handler(this.#request))
    } catch (thrown) {
      if (this.#request.cancellation.reason !== undefined) return
      this.error = GatewayError.from(thrown)
      this.#fail()
    }
  }

  takeRefusal(): HttpResponse | undefined {
    const response = this.#refusal
    this.#refusal = undefined
    return response
  }

  /** Lets go of the part's value, as the call itself lives on for the access log. */
  release(): void {
    this.json = undefined
    this.#memory.release()
  }

  cancel(): void {
    // `client_closed` does not count as a failure of the target.
    this.#request.cancellation.cancel(new GatewayError('client_closed', { cause: 'Another part failed' }))
  }

  async #receive(response: HttpResponse): Promise<void> {
    if (this.#request.cancellation.reason !== undefined) return discard(response)
    this.status = response.status
    this.error = response.error
    if (response.status < 400) {
      this.json = await jsonOf(response, this.name, this.#part.maxSize, this.#memory)
      // A value that an errors rule made from a failure is used, but makes the response uncacheable.
      if (response.error === undefined) this.headers = response.headers
      this.outcome = 'ok'
      return
    }
    this.#fail()
    if (this.#part.optional) discard(response)
    else this.#refusal = response
  }

  #fail(): void {
    this.release()
    this.outcome = this.#part.optional ? 'null' : 'failed'
  }
}
