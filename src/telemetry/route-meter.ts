import type { ErrorCode } from '../http/error-codes.js'
import { STATUS_CODES } from '../http/node-http.js'
import type { FinishedExchange } from './exchange.js'
import { Histogram, type HistogramSnapshot } from './histogram.js'

const METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'CONNECT', 'TRACE'])
const OTHER_METHOD = 'OTHER'

// 499 is the gateway's own, for a client that left.
const STATUS_LABELS = new Map([...Object.keys(STATUS_CODES), '499'].map((label) => [Number(label), label]))

function statusLabel(status: number): string {
  return STATUS_LABELS.get(status) ?? (status >= 100 && status < 600 ? `${Math.floor(status / 100)}xx` : 'other')
}

export interface RouteCounts {
  /** By method and status, such as `GET 200`. With a status alone as a key, V8 would make an array of that length. */
  requests: Record<string, number>
  errors: Record<string, number>
  duration: HistogramSnapshot
}

/** What has happened to one route's requests. Its keys come from fixed sets, whatever clients and upstreams send. */
export class RouteMeter {
  /** Rises with every count. A worker reports the route only then. */
  changes = 0
  readonly duration = new Histogram()
  readonly #requests = new Map<string, Map<string, number>>()
  readonly #errors = new Map<ErrorCode, number>()

  count({ method, status, error, context, durationMs }: FinishedExchange): void {
    this.changes++
    increment(this.#statusesOf(METHODS.has(method) ? method : OTHER_METHOD), statusLabel(status))
    if (error) increment(this.#errors, error.code)
    // The failure of a required part is the request's own.
    context.parts?.forEach((part) => {
      if (part.error && part.outcome !== 'failed') increment(this.#errors, part.error.code)
    })
    this.duration.observe(durationMs)
  }

  requests(): RouteCounts['requests'] {
    const requests: RouteCounts['requests'] = {}
    for (const [method, statuses] of this.#requests) {
      for (const [status, count] of statuses) requests[`${method} ${status}`] = count
    }
    return requests
  }

  errors(): RouteCounts['errors'] {
    return Object.fromEntries(this.#errors)
  }

  snapshot(): RouteCounts {
    return { requests: this.requests(), errors: this.errors(), duration: this.duration.snapshot() }
  }

  #statusesOf(method: string): Map<string, number> {
    let statuses = this.#requests.get(method)
    if (!statuses) {
      statuses = new Map()
      this.#requests.set(method, statuses)
    }
    return statuses
  }
}

function increment(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1)
}
