import type { ErrorCode } from '../../http/error-codes.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { Interceptor, RequestContext } from '../../http/messages.js'
import type { Circuit, Verdict } from './circuit.js'

/** What is the upstream's doing. A client that leaves or stalls, or a full pool, says nothing about it. */
const UPSTREAM_FAILURES: ReadonlySet<ErrorCode> = new Set([
  'dns_error',
  'connect_failed',
  'tls_error',
  'proxy_error',
  'connection_reset',
  'bad_response',
  'no_healthy_target',
  'connect_timeout',
  'write_timeout',
  'read_timeout',
])

/** Refuses requests while the circuit is open. A request is judged once, after its retries, by its response's head. */
export function breaker(circuit: Circuit): Interceptor {
  return async (request, next) => {
    const { context, body, cancellation } = request
    // A refusal makes no attempt, and its log line must still say whose circuit it was.
    context.upstream = circuit.upstream
    const ticket = circuit.admit()
    let isUploading = body !== undefined
    body?.whenSettled(() => {
      isUploading = cancellation.reason !== undefined
    })
    let verdict: Verdict = 'none'
    try {
      const response = await next(request)
      verdict = response.status >= 500 ? 'failure' : 'success'
      return response
    } catch (thrown) {
      const { code } = GatewayError.from(thrown)
      if (code === 'total_timeout' ? waitedForUpstream(context, isUploading) : UPSTREAM_FAILURES.has(code))
        verdict = 'failure'
      throw thrown
    } finally {
      circuit.report(ticket, verdict)
    }
  }
}

/** `timeouts.total` also runs in the pool's queue, and while a slow client uploads. */
function waitedForUpstream({ target, reused }: RequestContext, isUploading: boolean): boolean {
  const isConnected = reused !== undefined
  return isConnected ? !isUploading : target !== undefined
}
