import { decodeContent } from '../converters/content-coding.js'
import { jsonText } from '../converters/json.js'
import { retryIfStale } from '../http/attempt-error.js'
import { bufferBody } from '../http/body-buffer.js'
import { describeCause, GatewayError } from '../http/gateway-error.js'
import type { HttpResponse } from '../http/messages.js'
import { withoutUrlSecrets } from '../telemetry/redaction.js'

export interface JsonAnswer {
  status: number
  /** `undefined` when the body is not JSON, or too large. */
  json: Record<string, unknown> | undefined
}

/** Makes an idempotent call on the gateway's own behalf, and repeats it once on a stale connection. */
export async function callForJson(ask: () => Promise<HttpResponse>, maxSize: number): Promise<JsonAnswer> {
  const response = await retryIfStale(ask)
  return { status: response.status, json: await jsonOf(response, maxSize) }
}

/** Why a call to `endpoint` failed, for the log. */
export function describeFailedCall(endpoint: string, thrown: unknown): string {
  const what = thrown instanceof GatewayError ? `${thrown.code}: ${describeCause(thrown)}` : describeCause(thrown)
  return withoutUrlSecrets(`${endpoint}: ${what}`)
}

async function jsonOf({ body: content, headers }: HttpResponse, maxSize: number): Promise<JsonAnswer['json']> {
  if (content === undefined) return undefined
  const { bytes, body } = await bufferBody(content, maxSize)
  body.cancel()
  if (bytes === undefined) return undefined
  try {
    const decoded = await decodeContent(bytes, headers.get('content-encoding'), maxSize)
    return JSON.parse(jsonText(decoded, headers.get('content-type'))) ?? undefined
  } catch {
    return undefined
  }
}
