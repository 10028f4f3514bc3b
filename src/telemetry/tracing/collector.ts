import { ProtobufTraceSerializer } from '@opentelemetry/otlp-transformer'
import { retryIfStale } from '../../http/attempt-error.js'
import { Body } from '../../http/body.js'
import { bufferBody } from '../../http/body-buffer.js'
import type { Cancellation } from '../../http/cancellation.js'
import { inUsualCase } from '../../http/field-case.js'
import { describeCause, GatewayError } from '../../http/gateway-error.js'
import { HeaderList } from '../../http/header-list.js'
import { createRequest, discard, type Handler, type HttpResponse } from '../../http/messages.js'
import { toWire } from '../../http/percent-encoding.js'
import { parseRetryAfter } from '../../http/retry-after.js'
import { withoutUrlSecrets } from '../redaction.js'
import { collectorUrl, type TracingSettings } from './settings.js'

/** The outcome of one export. `cause` never quotes the collector's response, which might echo a secret header. */
export type ExportResult =
  { cause?: undefined; rejected: 0 } | { cause: string; rejected: number } | { cause: string; retryAfterMs: number }

/** Delivers one encoded batch. It never rejects. */
export type CollectorClient = (batch: Buffer, cancellation: Cancellation) => Promise<ExportResult>

const CONTENT_TYPE = 'application/x-protobuf'
const MAX_RESPONSE_SIZE = 64 * 1024
/** OTLP/HTTP allows another try after these, and after no other status. */
const RETRYABLE = [429, 502, 503, 504]

/** An OTLP/HTTP client. `send` makes requests to the collector's origin. */
export function createCollectorClient(settings: TracingSettings, send: Handler): CollectorClient {
  const { pathname, search } = collectorUrl(settings)
  const target = pathname + search
  const fields = HeaderList.from({ 'content-type': CONTENT_TYPE, 'user-agent': 'sluice' })
  for (const [name, value] of Object.entries(settings.headers)) fields.set(name, toWire(value))

  return async (batch, cancellation) => {
    const post = (): Promise<HttpResponse> =>
      send({ ...createRequest('POST', target, inUsualCase(fields), Body.of(batch)), cancellation })
    try {
      // A stale keep-alive connection is no failure of the collector, so the request is sent once more.
      return await resultOf(await retryIfStale(post))
    } catch (thrown) {
      const error = GatewayError.from(thrown)
      return { cause: withoutUrlSecrets(`${error.code}: ${describeCause(error)}`), retryAfterMs: 0 }
    }
  }
}

async function resultOf(response: HttpResponse): Promise<ExportResult> {
  const { status, headers } = response
  if (status < 300) {
    const rejected = await countRejected(response)
    return rejected > 0 ? { cause: 'rejected some of the spans', rejected } : { rejected: 0 }
  }
  discard(response)
  const cause = `answered ${status}`
  if (!RETRYABLE.includes(status)) return { cause, rejected: Infinity }
  return { cause, retryAfterMs: parseRetryAfter(headers) ?? 0 }
}

/** The collector has accepted the batch, so an unreadable response is no reason to send it again. */
async function countRejected({ headers, body: content }: HttpResponse): Promise<number> {
  if (content === undefined) return 0
  try {
    const { bytes, body } = await bufferBody(content, MAX_RESPONSE_SIZE)
    body.cancel()
    if (bytes === undefined || headers.get('content-type') !== CONTENT_TYPE) return 0
    return Number(ProtobufTraceSerializer.deserializeResponse(bytes).partialSuccess?.rejectedSpans ?? 0)
  } catch {
    return 0
  }
}
