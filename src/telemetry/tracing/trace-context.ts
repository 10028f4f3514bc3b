import { createTraceState, type SpanContext } from '@opentelemetry/api'
import { parseTraceParent } from '@opentelemetry/core'
import type { HeaderList } from '../../http/header-list.js'

/** The span that a request says it comes from (W3C Trace Context), unless its `traceparent` is malformed or repeated. */
export function callerOf(headers: HeaderList): SpanContext | undefined {
  const [only, ...others] = headers.getAll('traceparent')
  const caller = only === undefined || others.length > 0 ? null : parseTraceParent(only)
  if (caller === null) return undefined
  const state = headers.get('tracestate')
  return { ...caller, isRemote: true, ...(state && { traceState: createTraceState(state) }) }
}

export function traceparentOf({ traceId, spanId, traceFlags }: SpanContext): string {
  return `00-${traceId}-${spanId}-0${traceFlags}`
}
