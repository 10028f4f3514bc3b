// All that the rest of the gateway knows of tracing. The other files here are loaded only when it is configured.
import type { Handler, HttpRequest, HttpResponse } from '../../http/messages.js'
import type { FinishedExchange } from '../exchange.js'

/** The upstream of an attempt. */
export interface Callee {
  readonly name: string
  /** Where an attempt was headed, given the label of its target if it got as far as having one. */
  locate(label: string | undefined): { url: URL; address?: { host: string; port: number; path?: string | undefined } }
}

export interface Tracer {
  /** Starts a request's span, and makes the request's `traceparent` name it. */
  begin(request: HttpRequest, httpVersion: string | undefined): void
  end(exchange: FinishedExchange): void
  /** Sends a request within a span of its own. */
  attempt(request: HttpRequest, send: Handler, callee: Callee): Promise<HttpResponse>
}

export interface TracingCounts {
  spans: { exported: number; dropped: number }
  failedExports: number
}

/** Tracing as it is now: a reload may change it. */
export interface Tracing {
  /** Kept when tracing is switched off, for the requests that it has begun. */
  tracer?: Tracer
  isOn: boolean
  counts?: TracingCounts
}
