import type { ErrorCode } from '../../http/error-codes.js'
import { GatewayError } from '../../http/gateway-error.js'
import type { Interceptor } from '../../http/messages.js'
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
  'total_timeout',
])

/** Refuses requests while the circuit is open. A request is judged once, after its retries, by its response's head. */
export function breaker(circuit: Circuit): Interceptor {
  return async (request, next) => {
    const ticket = circuit.admit()
    let verdict: Verdict = 'none'
    try {
      const response = await next(request)
      verdict = response.status >= 500 ? 'failure' : 'success'
      return response
    } catch (thrown) {
      // `timeouts.total` can also run out in the pool's queue, before any target is chosen.
      const { code } = GatewayError.from(thrown)
      const wasQueued = code === 'total_timeout' && request.context.target === undefined
      if (UPSTREAM_FAILURES.has(code) && !wasQueued) verdict = 'failure'
      throw thrown
    } finally {
      circuit.report(ticket, verdict)
    }
  }
}
