import { AsyncResource } from 'node:async_hooks'
import type { ClientHttp2Session, ClientHttp2Stream, ClientSessionRequestOptions } from 'node:http2'
import type { Fields } from './fields.js'

/** How a request ends: with its head, with its last write, or with trailers. */
export type RequestEnd = 'head' | 'write' | 'trailers'

/**
 * Node 20's own defaults. It would add them to its copy of the options, and make new hidden classes each time. Later
 * releases warn that priorities are deprecated.
 */
const PRIORITY = process.version.startsWith('v20.') && { weight: 16, parent: 0, exclusive: false, silent: false }

const OPTIONS: Readonly<Record<RequestEnd, ClientSessionRequestOptions>> = {
  head: { endStream: true, waitForTrailers: false, ...PRIORITY },
  write: { endStream: false, waitForTrailers: false, ...PRIORITY },
  trailers: { endStream: false, waitForTrailers: true, ...PRIORITY },
}

export function openStream(session: ClientHttp2Session, fields: Fields, end: RequestEnd): ClientHttp2Stream {
  const { bind } = AsyncResource.prototype
  AsyncResource.prototype.bind = plainBind as typeof bind
  try {
    return session.request(fields, OPTIONS[end])
  } finally {
    AsyncResource.prototype.bind = bind
  }
}

/**
 * Stands in for `bind` while `request` runs, which binds a function to the new stream. Up to Node 24 the real one adds a
 * deprecated accessor. V8 keeps accessors in the old generation, so this one would keep the stream, and with it the
 * whole exchange, alive until the next full collection.
 */
function plainBind(this: AsyncResource, callback: (...args: unknown[]) => unknown, thisArg?: unknown): unknown {
  const resource = this
  return function (this: unknown, ...args: unknown[]) {
    return resource.runInAsyncScope(callback, thisArg === undefined ? this : thisArg, ...args)
  }
}
