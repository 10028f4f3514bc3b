import type { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { HttpRequest, RequestContext } from '../../http/messages.js'

/** The part of a request's context that describes one attempt. */
const BLANK_RECORD: Partial<RequestContext> = {
  target: undefined,
  reused: undefined,
  acquireMs: undefined,
  connectMs: undefined,
  firstByteMs: undefined,
}

/**
 * One attempt in a race. All of them share the request's context, which is how each avoids the others' targets, and
 * would overwrite each other's record there. So each one's writes are noted, and the winner's are put back.
 */
export class Runner implements ProxyHandler<RequestContext> {
  readonly request: HttpRequest
  readonly #context: RequestContext
  readonly #record = { ...BLANK_RECORD }
  #lost = false

  constructor(request: HttpRequest, body: Body | undefined) {
    const { context, cancellation } = request
    this.#context = context
    this.request = { ...request, body, cancellation: cancellation.child(), context: new Proxy(context, this) }
  }

  get hasTarget(): boolean {
    return this.#record.target !== undefined
  }

  set(context: RequestContext, key: string | symbol, value: unknown): boolean {
    if (!(key in BLANK_RECORD)) return Reflect.set(context, key, value)
    Reflect.set(this.#record, key, value)
    return this.#lost || Reflect.set(context, key, value)
  }

  win(): void {
    Object.assign(this.#context, this.#record)
  }

  lose(): void {
    this.#lost = true
    // This code counts as no target's failure.
    this.request.cancellation.cancel(new GatewayError('client_closed', { cause: 'Another attempt was answered first' }))
  }
}
