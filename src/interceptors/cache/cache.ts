import { Body } from '../../http/body.js'
import { Cancellation } from '../../http/cancellation.js'
import {
  createResponse,
  type Handler,
  type HttpRequest,
  type Interceptor,
  RequestContext,
} from '../../http/messages.js'
import type { Clock } from '../../time/clock.js'
import type { TimeoutSettings } from '../../transport/settings.js'
import { type ChainCache, findEntry, type Served, serveEntry, serveStaleIfError } from './chain-cache.js'
import { deltaMs } from './directives.js'
import { isTimeout, type WaitResult } from './in-flight.js'
import type { CacheKeys, CacheLookup, VarySelector } from './lookup.js'
import type { CacheSettings } from './settings.js'
import type { CacheStore, Entry } from './store.js'
import { isConditional } from './stored-response.js'
import { UpstreamFetch } from './upstream-fetch.js'

/** A request waits at most twice: once to learn the response's `Vary`, and once for its own variant. */
const MAX_WAITS = 2

export interface CacheTools {
  store: CacheStore
  keys: CacheKeys
  clock: Clock
  upstream: string
  timeouts: TimeoutSettings
  /** Enforces `timeouts.total`, if that is set. */
  deadline: Interceptor | undefined
}

/** A shared cache (RFC 9111), which collapses concurrent misses into one request to the upstream. */
export function cache(settings: CacheSettings, { upstream, timeouts, deadline, ...tools }: CacheTools): Interceptor {
  const defaultTtl = settings.defaultTtl === Infinity ? 0 : settings.defaultTtl
  const staleIfError = settings.staleIfError === Infinity ? 0 : (settings.staleIfError ?? 0)
  const chainCache: ChainCache = { ...tools, maxEntrySize: settings.maxEntrySize, defaultTtl, staleIfError }
  const { store, keys, clock } = chainCache
  const timeoutsKey = JSON.stringify(timeouts)

  /**
   * Requests with the same key are collapsed. They must have the same timeouts, and different users share a key only if
   * a stored entry has shown that the response is the same for everyone.
   */
  function collapseKey(lookup: CacheLookup, entry: Entry | undefined, learned?: VarySelector): string {
    const { resource, key } = lookup
    const credentials = lookup.credentials()
    const selector = learned ?? entry?.head.selector ?? store.selectorsOf(resource)[0]
    const who = credentials === undefined ? 'anybody' : entry === undefined ? credentials : 'any user'
    return `${timeoutsKey}${who}\n\n${selector === undefined ? key : keys.variantOf(lookup, selector)}`
  }

  function revalidateInBackground(lookup: CacheLookup, entry: Entry, next: Handler): void {
    const key = collapseKey(lookup, entry)
    if (store.inFlight.isClosed || store.inFlight.find(key) || lookup.directives.has('only-if-cached')) return
    const plan = { lookup: { ...lookup, request: detached(lookup.request) }, entry, status: '', key, isLeader: true }
    new UpstreamFetch(chainCache, plan, next).inBackground()
  }

  /**
   * Applies the total timeout to the wait for a collapsed request. The one later in the chain covers only upstream
   * calls.
   */
  async function serveWithin(limit: Interceptor, lookup: CacheLookup, next: Handler, status: string): Promise<Served> {
    let served: Served | undefined
    try {
      await limit(lookup.request, async (request) => {
        served = await serve({ ...lookup, request }, next, true)
        return served.response
      })
    } catch (error) {
      lookup.request.cancellation.throwIfCancelled()
      served = serveStaleIfError(chainCache, lookup, `${status}; collapsed`)
      if (served === undefined) throw error
    }
    return served as Served
  }

  async function serve(lookup: CacheLookup, next: Handler, isTimed = false): Promise<Served> {
    const { request, directives } = lookup
    let outcome: WaitResult | undefined
    let status = ''
    for (let waits = 0; ; waits++) {
      request.cancellation.throwIfCancelled()
      const entry = findEntry(chainCache, lookup)
      const usability = entry?.head.usabilityFor(lookup, clock.now(), defaultTtl)
      if (entry !== undefined && usability !== 'unusable') {
        const served =
          waits > 0
            ? serveEntry(chainCache, entry, lookup, 'collapsed', `${status}; collapsed`)
            : serveEntry(chainCache, entry, lookup, usability === 'fresh' ? 'hit' : 'stale', 'hit')
        if (usability === 'stale-while-revalidate') revalidateInBackground(lookup, entry, next)
        return served
      }
      if (directives.has('only-if-cached')) {
        return {
          response: createResponse(504, undefined, Body.of('')),
          result: 'miss',
          status: 'detail=only-if-cached',
        }
      }

      status ||= `fwd=${reasonToForward(chainCache, lookup, entry)}`
      const key = collapseKey(lookup, entry, outcome?.selector)
      const mayCollapse = waits < MAX_WAITS && outcome?.mayWaitAgain !== false && !store.inFlight.isHitForPass(key)
      const pending = mayCollapse ? store.inFlight.find(key) : undefined
      if (pending === undefined || demandsValidation(lookup)) {
        const isLeader = mayCollapse && pending === undefined && canBeLeader(lookup, entry)
        return new UpstreamFetch(chainCache, { lookup, entry, status, key, isLeader }, next).forClient()
      }

      if (deadline !== undefined && !isTimed) return serveWithin(deadline, lookup, next, status)
      const hasTimedOut = isTimeout(outcome?.failure)
      outcome = await pending.wait(request.cancellation, (selector) => keys.variantOf(lookup, selector))
      const { failure } = outcome
      const stale = failure === undefined ? undefined : serveStaleIfError(chainCache, lookup, `${status}; collapsed`)
      if (stale !== undefined) return stale
      // One leader's timeout may be bad luck, so the waiters try again. After a second, they fail too.
      if (hasTimedOut && isTimeout(failure)) throw failure
    }
  }

  async function bypass(request: HttpRequest, next: Handler): Promise<Served> {
    return { response: await next(request), result: 'bypass', status: isRead(request) ? 'fwd=bypass' : 'fwd=method' }
  }

  return async (request, next) => {
    const { context } = request
    const lookup = isPlainRead(request) ? keys.read(request) : undefined
    const isBypassed = lookup === undefined || lookup.directives.has('no-store')
    context.upstream = upstream
    let served: Served | undefined
    try {
      served = await (isBypassed ? bypass(request, next) : serve(lookup, next))
      served.response.headers.add('Cache-Status', `sluice; ${served.status}`)
      return served.response
    } finally {
      const result = served?.result ?? (isBypassed ? 'bypass' : 'miss')
      context.cache = result
      store.meter.answered(result)
    }
  }
}

const isRead = ({ method }: HttpRequest): boolean => method === 'GET' || method === 'HEAD'

/** Only the origin server may evaluate `If-Match` and `If-Unmodified-Since` (RFC 9111, 4.3.2). */
function isPlainRead(request: HttpRequest): boolean {
  const { headers, body, upgrade } = request
  if (!isRead(request) || upgrade !== undefined || (body !== undefined && body.length !== 0)) return false
  return !headers.has('if-match') && !headers.has('if-unmodified-since')
}

function reasonToForward(
  { store, clock, defaultTtl }: ChainCache,
  { resource }: CacheLookup,
  entry: Entry | undefined,
): string {
  if (entry !== undefined) return entry.head.ttl(clock.now(), defaultTtl) > 0 ? 'request' : 'stale'
  return store.selectorsOf(resource).length > 0 ? 'vary-miss' : 'uri-miss'
}

function demandsValidation({ directives }: CacheLookup): boolean {
  return directives.has('no-cache') || deltaMs(directives.get('max-age')) === 0
}

/**
 * Whether others may wait for this request, which must then fetch a complete response. An authenticated request keeps
 * its preconditions instead, since its response is most likely private.
 */
function canBeLeader({ request, credentials }: CacheLookup, entry: Entry | undefined): boolean {
  if (request.method !== 'GET' || request.headers.has('range')) return false
  return entry !== undefined || credentials() === undefined || !isConditional(request)
}

/** A copy of `request` for background revalidation: a plain GET with its own cancellation and context. */
function detached(request: HttpRequest): HttpRequest {
  return {
    ...request,
    method: 'GET',
    headers: request.headers.clone().remove('range').remove('if-range'),
    body: undefined,
    cancellation: new Cancellation(),
    onInterim: undefined,
    context: Object.assign(new RequestContext(), request.context),
  }
}
