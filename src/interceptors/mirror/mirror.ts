import type { Body } from '../../http/body.js'
import { Reservation } from '../../http/buffers/reservation.js'
import type { Cancellation } from '../../http/cancellation.js'
import { describeCause, GatewayError } from '../../http/gateway-error.js'
import { type HttpRequest, type HttpResponse, type Interceptor, RequestContext } from '../../http/messages.js'
import type { Clock } from '../../time/clock.js'
import type { Placement, UpstreamHandle } from '../context.js'
import { withoutParameters } from '../edits/query.js'
import type { LateContext } from '../lazy-code.js'
import { ReservedHeaders } from '../reserved-headers.js'
import { BodyTee } from './body-tee.js'
import { MirrorLimiter, type Permit } from './limiter.js'
import { mirrored } from './metric.js'
import type { MirrorSettings } from './settings.js'

type MirrorResult = 'sent' | 'failed' | 'skipped'

/** A response within these limits is drained, so that its connection can be reused. Any other is aborted. */
const DRAIN = { bytes: 1024 * 1024, ms: 5000 }

export function createMirror(
  { upstream: name, sample, maxSize }: MirrorSettings,
  { clock, log, keep, upstreams, upstream }: LateContext,
  { written, chain }: Placement,
): Interceptor {
  // `defaults` also apply to the mirror upstream itself, which would get each of its own requests twice.
  if (written.path[0] === 'defaults' && upstream === name) return (request, next) => next(request)
  const limiter = keep(() => new MirrorLimiter(maxSize))
  const copyOf = requestCopier(chain)
  const shadow = (): UpstreamHandle => upstreams.get(name) as UpstreamHandle

  async function deliver(copy: HttpRequest, copied: Promise<Body | undefined> | undefined): Promise<MirrorResult> {
    // This yields even with no body, so the primary request is the first to ask for a connection.
    copy.body = await copied
    if (copied !== undefined && copy.body === undefined) return 'skipped'
    try {
      // `direct` skips the interceptors, so the copy is not mirrored again.
      const response = await shadow().direct(copy)
      await drain(response, clock)
      if (response.error !== undefined) throw response.error
      return 'sent'
    } catch (thrown) {
      const error = GatewayError.from(thrown)
      const fields = { requestId: copy.context.requestId, upstream: name, code: error.code }
      log.debug({ ...fields, cause: describeCause(error) }, 'a mirrored request failed')
      return 'failed'
    }
  }

  function dispatch(request: HttpRequest, permit: Permit, tee?: BodyTee): void {
    void deliver(copyOf(request, permit.cancellation), tee?.copied).then((result) => {
      permit.release()
      shadow().meter.count(mirrored, result)
    })
  }

  return async (request, next) => {
    if (Math.random() >= sample) return next(request)
    const { body, upgrade, cancellation } = request
    const canBeCopied = upgrade === undefined && body?.error === undefined && (body?.length ?? 0) <= maxSize
    const memory = body && new Reservation(request)
    const permit = canBeCopied ? limiter.admit(memory) : undefined
    if (permit === undefined) shadow().meter.count(mirrored, 'skipped')
    else if (body === undefined) dispatch(request, permit)
    else {
      const tee = new BodyTee(body, maxSize, permit)
      memory?.onReclaim(() => {
        if (memory.bytes === 0) return
        tee.stop()
        // `client_closed` does not count as a failure of the target.
        permit.cancellation.cancel(new GatewayError('client_closed', { cause: 'The memory of the copy was needed' }))
        memory.release()
      })
      dispatch(request, permit, tee)
      cancellation.subscribe(() => tee.stop())
      return awaitPrimary(next({ ...request, body: tee.output }), tee)
    }
    return next(request)
  }
}

/**
 * Awaits the primary response, then reads the rest of the body for the copy, even if the primary upstream did not. If
 * the gateway refused the request, the copy is dropped instead, so that the client is not asked for its body.
 */
async function awaitPrimary(answer: Promise<HttpResponse>, tee: BodyTee): Promise<HttpResponse> {
  let failure: GatewayError | undefined
  try {
    const response = await answer
    failure = response.error
    return response
  } catch (thrown) {
    failure = GatewayError.from(thrown)
    throw thrown
  } finally {
    if (failure !== undefined && failure.status < 500) tee.stop()
    else tee.finish()
  }
}

function drain({ body, streaming }: HttpResponse, clock: Clock): Promise<void> {
  return new Promise((resolve) => {
    if (body === undefined) return resolve()
    const timer = clock.deadline(DRAIN.ms, () => body.cancel())
    body.whenSettled(() => {
      timer.cancel()
      resolve()
    })
    if (streaming) return body.cancel()
    body.limit(DRAIN.bytes)
    body.pipe({ write: () => true, end() {}, fail() {} })
  })
}

/** Copies a request, without its body, for the mirror upstream. */
type RequestCopier = (request: HttpRequest, cancellation: Cancellation) => HttpRequest

/**
 * The copy omits the fields and parameters that the chain later sets or removes. The client's value could be mistaken
 * for the gateway's, and the gateway's may be a secret meant for the primary upstream.
 */
function requestCopier({ headers, query }: Placement['chain']): RequestCopier {
  const fields = new ReservedHeaders([...headers.request.remove, ...Object.keys(headers.request.set)])
  const parameters = [...query.remove, ...Object.keys(query.set)]
  return (request, cancellation) => ({
    method: request.method,
    target: parameters.length === 0 ? request.target : withoutParameters(request.target, parameters),
    headers: fields.clear(request),
    body: undefined,
    upgrade: undefined,
    cancellation,
    onInterim: undefined,
    destination: request.destination,
    // A separate context, or the access log would report the copy's attempts.
    context: Object.assign(new RequestContext(), request.context, { attempts: 0, triedTargets: undefined }),
  })
}
