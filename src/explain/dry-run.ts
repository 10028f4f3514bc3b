import { AsyncLocalStorage } from 'node:async_hooks'
import { buildChains } from '../gateway/build-routing.js'
import { AttemptError } from '../http/attempt-error.js'
import { Body } from '../http/body.js'
import type { ErrorCode } from '../http/error-codes.js'
import { GatewayError } from '../http/gateway-error.js'
import { HeaderList } from '../http/header-list.js'
import {
  createResponse,
  type Handler,
  type HttpRequest,
  type HttpResponse,
  type Interceptor,
} from '../http/messages.js'
import { failureResponse } from '../http/problem.js'
import { isGuard } from '../interceptors/list.js'
import type { DestinationRouter } from '../routing/destination-router.js'
import { type ChainFactory, createRouter } from '../routing/router.js'
import type { RouteSettings, UpstreamCall } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import type { AssumedFailure } from '../schema/tests.js'
import { silentLog } from '../telemetry/log.js'
import type { PresentLink } from '../template/build-context.js'
import { nest } from '../template/chain.js'
import type { UpstreamTemplate } from '../template/template.js'
import { atOnce } from '../time/steps.js'
import type { Dependencies, Upstream } from '../upstream/upstream.js'

/** With a clock that stands still, nothing can leave a timer behind. */
const OFFLINE: Dependencies = {
  clock: { now: () => 0, after: () => ({ cancel() {} }), deadline: () => ({ cancel() {} }) },
  log: silentLog,
  maxHeaderSize: 64 * 1024,
}

/** These failures come after the request was written. */
const LATE_FAILURES: readonly ErrorCode[] = [
  'connection_reset',
  'bad_response',
  'write_timeout',
  'read_timeout',
  'total_timeout',
]

/** One of the route's calls, as far as the request got with it. */
export interface TracedCall {
  settings: UpstreamCall
  upstream: Upstream
  links: PresentLink[]
  /** The request as it reached the end of the chain, if it did. */
  sent?: HttpRequest | undefined
  /** How it is taken to end, if not with a 200. */
  failure?: AssumedFailure | undefined
  /** The upstream whose call has failed, and which this one has replaced. */
  insteadOf?: string
}

export interface Trace {
  /** Those of the route's own chain, if it has one. */
  links: PresentLink[]
  calls: TracedCall[]
  /** By the id of the guard that would have refused the request. */
  refusals: Map<string, GatewayError>
  response: HttpResponse
  /** The file that answered. Its content is not in `response`. */
  file: string | undefined
}

/** `enforce` lets a guard end the request. `record` notes its refusal and goes on, to show the rest of the chain. */
export type GuardMode = 'enforce' | 'record'

/** Sends requests through the chains that would serve them, up to where the network begins. */
export class DryRun {
  /** The links of each chain, with those of the chains inside it. */
  readonly #links = new WeakMap<Handler, PresentLink[]>()
  /** By the request's context. */
  readonly #calls = new WeakMap<object, TracedCall>()
  readonly #refusals = new AsyncLocalStorage<Trace['refusals'] | undefined>()
  readonly #destinations: DestinationRouter
  readonly #chains: ChainFactory
  readonly #templates: ReadonlyMap<string, UpstreamTemplate>

  constructor({ upstreams, routes }: Config, destinations: DestinationRouter) {
    this.#destinations = destinations
    const composeWith = (links: PresentLink[], end: Handler) => this.#compose(links, end)
    const { chains, templates } = atOnce(buildChains({ upstreams, routes }, { ...OFFLINE, composeWith }))
    this.#chains = chains
    this.#templates = templates
  }

  /** `route` is the one that has won the request. */
  async follow(
    route: RouteSettings,
    request: HttpRequest,
    guards: GuardMode,
    failure?: AssumedFailure,
  ): Promise<Trace> {
    const trace: Omit<Trace, 'response' | 'file'> = { links: [], calls: [], refusals: new Map() }
    const responses: Promise<unknown>[] = []
    const router = atOnce(
      createRouter(
        [route],
        {
          ...this.#chains,
          forward: (owner, settings) => {
            const destination = this.#chains.forward(owner, settings)
            const { upstream } = this.#templates.get(settings.upstream) as UpstreamTemplate
            const call = { settings, upstream, failure, links: this.#links.get(destination.handler) ?? [] }
            trace.calls.push(call)
            const handler: Handler = (outgoing) => {
              this.#calls.set(outgoing.context, call)
              const response = destination.handler(outgoing)
              responses.push(response)
              return response
            }
            return { ...destination, handler }
          },
          local: (settings, action) => {
            this.#links.set(action, [])
            const chain = this.#chains.local(settings, action)
            trace.links = this.#links.get(chain) ?? []
            return chain
          },
        },
        this.#destinations,
      ),
    )
    const response = await this.#refusals
      .run(guards === 'record' ? trace.refusals : undefined, async () => router(request))
      .catch((thrown) => failureResponse(GatewayError.from(thrown), request.context))
    // An action that makes several calls may not wait for the others when one has failed.
    await Promise.allSettled(responses)
    const { file } = request.context
    if (file === undefined) return { ...trace, response, file }
    // This closes the file.
    response.body?.cancel()
    return { ...trace, response: { ...response, body: undefined }, file }
  }

  #compose(links: PresentLink[], end: Handler): Handler {
    const inner = this.#links.get(end)
    const interceptors = links.flatMap((link) => {
      if (link.dryRun === 'skip') return []
      const run = link.dryRun === 'run' ? link.run : link.dryRun()
      return link.item !== undefined && isGuard(link.item) ? this.#recording(link.item.written.id, run) : run
    })
    // A handler that is neither a known chain nor a route's action would send to the upstream, so it is replaced.
    const chain = nest(interceptors, inner === undefined ? this.#arrive : end)
    const handler: Handler = async (request) => {
      this.#noteFallback(request, handler)
      return chain(request)
    }
    this.#links.set(handler, [...links, ...(inner ?? [])])
    return handler
  }

  /** The first chain that a request enters after a fallback is the other upstream's, whose call replaces the failed one. */
  #noteFallback({ context }: HttpRequest, chain: Handler): void {
    const call = this.#calls.get(context)
    if (context.fallback === undefined || call === undefined || call.insteadOf !== undefined) return
    const { upstream, fallbackPlan } = this.#templates.get(context.fallback.to) as UpstreamTemplate
    call.settings = { ...call.settings, upstream: upstream.name, chain: fallbackPlan as UpstreamCall['chain'] }
    call.upstream = upstream
    call.links = this.#links.get(chain) ?? []
    call.insteadOf = context.fallback.from
    call.sent = call.failure = undefined
  }

  #recording(id: string, guard: Interceptor): Interceptor {
    return async (request, next) => {
      let isAdmitted = false
      try {
        return await guard(request, (admitted) => {
          isAdmitted = true
          return next(admitted)
        })
      } catch (thrown) {
        const refusals = this.#refusals.getStore()
        if (isAdmitted || refusals === undefined) throw thrown
        refusals.set(id, GatewayError.from(thrown))
        return next(request)
      }
    }
  }

  readonly #arrive: Handler = async (request) => {
    if (request.body?.error !== undefined) throw request.body.error
    const call = this.#calls.get(request.context)
    if (call !== undefined) call.sent = request
    const outcome = call?.failure ?? 200
    if (typeof outcome === 'string') throw new AttemptError(outcome, { written: LATE_FAILURES.includes(outcome) })
    return createResponse(outcome, new HeaderList(['content-type', 'application/json']), Body.of('{}'))
  }
}
