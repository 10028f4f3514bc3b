import type { ErrorCode } from '../http/error-codes.js'
import { describeCause, type GatewayError } from '../http/gateway-error.js'
import type { RequestContext } from '../http/messages.js'
import type { FinishedExchange } from './exchange.js'
import { loggablePath, withoutUrlSecrets } from './redaction.js'

const PER_UPSTREAM = 20
const UPSTREAMS_PER_CODE = 8
const MAX_PATH = 200
const MAX_CAUSE = 500

export interface FailureRecord {
  /** Milliseconds since 1970, which processes can compare. */
  at: number
  /** `null` for an upstream's own 5xx, which was passed on. */
  code: ErrorCode | null
  cause: string
  requestId: string
  method: string
  path: string
  status: number
  route: string | null
  upstream: string | null
  target: string | null
  attempts: number
  durationMs: number
}

/** The latest failures of each code and upstream. They are kept apart, so that a flood of one kind hides no other. */
export class RecentFailures {
  readonly #byCode = new Map<ErrorCode | null, Map<string | null, FailureRecord[]>>()

  /** Newest first. */
  get all(): FailureRecord[] {
    const records = [...this.#byCode.values()].flatMap((byUpstream) => [...byUpstream.values()].flat())
    return records.reverse().sort((a, b) => b.at - a.at)
  }

  /** Keeps nothing of a request that went well. */
  note(exchange: FinishedExchange): void {
    const { error, status, context } = exchange
    if (error !== undefined || status >= 500) this.#note(exchange, context, error, status)
    if (context.parts === undefined) return
    // Behind a 200, nothing else would show that an optional part has failed.
    for (const part of context.parts) {
      if (part.outcome === 'null') this.#note(exchange, part.context, part.error, part.status ?? 0)
    }
  }

  /** Takes it for the newest of its kind. */
  add(record: FailureRecord): void {
    const byUpstream = this.#byCode.get(record.code) ?? new Map<string | null, FailureRecord[]>()
    const records = byUpstream.get(record.upstream) ?? []
    if (records.push(record) > PER_UPSTREAM) records.shift()
    // Set anew, so that the first key is that of the upstream that failed longest ago.
    byUpstream.delete(record.upstream)
    this.#byCode.set(record.code, byUpstream.set(record.upstream, records))
    if (byUpstream.size > UPSTREAMS_PER_CODE) byUpstream.delete(byUpstream.keys().next().value ?? null)
  }

  #note(exchange: FinishedExchange, own: RequestContext, error: GatewayError | undefined, answered: number): void {
    if (error === undefined && (answered < 500 || own.upstream === undefined)) return
    const { method, status, context, durationMs } = exchange
    // An aggregate has no upstream of its own: the one to show is that of the part that brought it down.
    const call = own.parts?.find(({ outcome }) => outcome === 'failed')?.context ?? own
    this.add({
      at: Date.now(),
      code: error?.code ?? null,
      cause: error ? shownCause(describeCause(error)) : `the upstream answered ${answered}`,
      requestId: context.requestId,
      method,
      path: clipped(loggablePath(context.clientTarget), MAX_PATH),
      status,
      route: context.route ?? null,
      upstream: call.upstream ?? null,
      target: call.target ?? null,
      attempts: call.attempts,
      durationMs: Math.round(durationMs * 100) / 100,
    })
  }
}

export function shownCause(cause: string): string {
  return clipped(withoutUrlSecrets(cause), MAX_CAUSE)
}

/** A copy: a slice would keep the whole text alive, query and all. */
function clipped(text: string, length: number): string {
  return Buffer.from(text.length > length ? `${text.slice(0, length)}…` : text).toString()
}
