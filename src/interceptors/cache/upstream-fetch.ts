import type { Body } from '../../http/body.js'
import { Reservation } from '../../http/buffers/reservation.js'
import { GatewayError } from '../../http/gateway-error.js'
import { discard, type Handler, type HttpRequest, type HttpResponse } from '../../http/messages.js'
import { type ChainCache, type Served, serveStaleIfError } from './chain-cache.js'
import type { FillObserver } from './fill.js'
import { CacheFill } from './fill.js'
import { type InFlightRequest, isTimeout, type WaitResult } from './in-flight.js'
import type { CacheLookup } from './lookup.js'
import { hasDirectives, policyOf } from './response-policy.js'
import type { Entry } from './store.js'
import { StoredBody } from './stored-body.js'
import { isPartialOrConditional, StoredHead } from './stored-head.js'
import { isUnmodified, matchesWeakly, notModified, responseFrom } from './stored-response.js'

/** The statuses that `stale-if-error` covers (RFC 5861, 4). */
const FAILURES = new Set([500, 502, 503, 504])
/** How long collapsed requests wait for a body of unknown length, which may never end. */
const MAX_BODY_WAIT_MS = 5000
const TIME_FIELDS = /^(?:age|date|expires)$/i

/** Whether a status makes the stored entry obsolete. A 5xx does not, nor the refusal of one request, such as a 429. */
const supersedesEntry = (status: number): boolean => (status < 400 ? status !== 304 : status === 404 || status === 410)

export interface FetchPlan {
  lookup: CacheLookup
  /** The stored entry, if there is one that needs validation. */
  entry: Entry | undefined
  /** Why the request is forwarded, as a `Cache-Status` parameter. */
  status: string
  /** The collapsing key: equal for requests that one response would probably serve. */
  key: string
  /** Whether requests with the same key may wait for this one. */
  isLeader: boolean
}

/** Forwards a request that the store cannot answer, and updates the store with the response. */
export class UpstreamFetch {
  readonly #cache: ChainCache
  readonly #plan: FetchPlan
  readonly #next: Handler
  readonly #pending: InFlightRequest
  #requestedAt = 0

  constructor(cache: ChainCache, plan: FetchPlan, next: Handler) {
    this.#cache = cache
    this.#plan = plan
    this.#next = next
    this.#pending = cache.store.inFlight.begin(plan.lookup.resource, plan.isLeader ? plan.key : undefined)
  }

  /** Rejects at once if the client leaves. The upstream request continues while others are waiting for it. */
  forClient(): Promise<Served> {
    const { cancellation } = this.#plan.lookup.request
    this.#pending.addConsumer('client')
    return new Promise((resolve, reject) => {
      let body: Body | undefined
      cancellation.subscribe((reason) => {
        this.#pending.removeConsumer('client', reason)
        body?.fail(reason)
        reject(reason)
      })
      this.#run().then((served) => {
        if (cancellation.reason !== undefined) return discard(served.response)
        body = served.response.body
        resolve(served)
      }, reject)
    })
  }

  /** Revalidates with no client waiting. A failure leaves the entry as it is, for a later request to try again. */
  inBackground(): void {
    this.#pending.addConsumer('cache')
    this.#run().then(
      ({ response }) => discard(response),
      () => {},
    )
  }

  async #run(): Promise<Served> {
    const { lookup, entry, status } = this.#plan
    // Holds the body, since the entry may be evicted before the 304 arrives.
    entry?.content.hold()
    try {
      const stored = entry?.head.hasValidator ? entry : undefined
      const response = await this.#send(stored)
      if (stored === undefined || response.status !== 304) return this.#handleResponse(response)
      discard(response)
      const tag = response.headers.get('etag')
      const storedTag = stored.head.headers.get('etag')
      const isSame = tag === undefined || storedTag === undefined || matchesWeakly(tag, storedTag)
      // A 304 with a different entity tag does not validate the entry (RFC 9111, 4.3.4).
      return isSame ? this.#freshen(stored, response) : this.#handleResponse(await this.#send(undefined))
    } catch (thrown) {
      const failure = GatewayError.from(thrown)
      this.#end({ mayWaitAgain: isTimeout(failure), failure })
      const stale = serveStaleIfError(this.#cache, lookup, status)
      if (stale === undefined) throw failure
      return stale
    } finally {
      entry?.content.release()
    }
  }

  #send(stored: Entry | undefined): Promise<HttpResponse> {
    const { request } = this.#plan.lookup
    const headers = request.headers.clone()
    // Drops the client's preconditions: a 304 to them would give the store and the waiters nothing to use.
    if (stored !== undefined || this.#plan.isLeader) headers.remove('if-none-match').remove('if-modified-since')
    const tag = stored?.head.headers.get('etag')
    const modified = stored?.head.isSelectedByTag ? undefined : stored?.head.headers.get('last-modified')
    if (tag !== undefined) headers.add('If-None-Match', tag)
    if (modified !== undefined) headers.add('If-Modified-Since', modified)
    const onInterim: HttpRequest['onInterim'] = (status, fields) => {
      if (request.cancellation.reason === undefined) request.onInterim?.(status, fields)
    }
    this.#requestedAt = this.#cache.clock.now()
    return this.#next({ ...request, headers, onInterim, cancellation: this.#pending.cancellation })
  }

  #freshen({ head: old, content }: Entry, { headers }: HttpResponse): Served {
    const { lookup, status } = this.#plan
    const now = this.#cache.clock.now()
    let head = old.updatedBy(headers, this.#requestedAt, now)
    const response = responseFrom({ head, content }, lookup.request, now)
    // The stored `public` does not cover new fields sent to one authenticated user, so only the time fields are
    // updated.
    const isPersonal = lookup.credentials() !== undefined && !policyOf(headers).isMarkedShared
    if (isPersonal) {
      head = old.updatedBy(
        [...headers].filter(([name]) => TIME_FIELDS.test(name)),
        this.#requestedAt,
        now,
      )
    }
    this.#dropEntry()
    const withdrawsSharing = isPersonal && hasDirectives(headers)
    if (!withdrawsSharing && head.isStorable(lookup, now, this.#cache.defaultTtl)) this.#store(head, content)
    else this.#endAsHitForPass()
    return { response, result: 'revalidated', status: `${status}; fwd-status=304` }
  }

  #handleResponse(response: HttpResponse): Served {
    const { lookup, entry, isLeader } = this.#plan
    const status = `${this.#plan.status}; fwd-status=${response.status}`
    const stale = FAILURES.has(response.status) ? serveStaleIfError(this.#cache, lookup, status) : undefined
    if (stale !== undefined) {
      discard(response)
      this.#end({ mayWaitAgain: false, failure: response.status })
      return stale
    }
    const clientHasIt = (isLeader || entry !== undefined) && isUnmodified(lookup.request, response)
    const isStored = this.#startStoring(response, clientHasIt)
    if (!isStored && supersedesEntry(response.status)) this.#dropEntry()
    if (clientHasIt) discard(response)
    const answer = clientHasIt ? notModified(response) : response
    return { response: answer, result: 'miss', status: isStored ? `${status}; stored` : status }
  }

  /** Starts to store the response if it is storable, and returns whether it did. `response.body` is then replaced. */
  #startStoring(response: HttpResponse, isUnread: boolean): boolean {
    const { store, clock, defaultTtl, maxEntrySize } = this.#cache
    const { lookup } = this.#plan
    const { status, body } = response
    const head = new StoredHead(response, this.#requestedAt, clock.now())
    const isWhole = lookup.request.method === 'GET' && !isPartialOrConditional(status)
    const fits = !response.streaming && (body?.length ?? 0) <= maxEntrySize
    if (!isWhole || !fits || this.#pending.isInvalidated || !head.isStorable(lookup, clock.now(), defaultTtl)) {
      // Only a complete response below 500 predicts that the next will be uncacheable too.
      if (isWhole && status < 500 && !this.#pending.isInvalidated) this.#endAsHitForPass()
      else this.#end({ mayWaitAgain: false, ...(FAILURES.has(status) && { failure: status }) })
      return false
    }
    const content = new StoredBody(store.memory)
    const memory = new Reservation(lookup.request)
    const hasRoom = memory.tryAdd(body?.length ?? 0) && content.resize(body?.length ?? 0)
    if (hasRoom && body !== undefined) {
      if (isUnread && !store.inFlight.isClosed) this.#pending.addConsumer('cache')
      response.body = this.#fill(head, body, content, memory)
      return true
    }
    if (hasRoom) this.#store(head, content)
    else this.#end({ mayWaitAgain: false })
    content.release()
    memory.release()
    return hasRoom
  }

  #fill(head: StoredHead, source: Body, content: StoredBody, memory: Reservation): Body {
    const { clock, keys, maxEntrySize, defaultTtl } = this.#cache
    const pending = this.#pending
    const giveUp = (): void => {
      pending.releaseWaiters({ mayWaitAgain: false })
      pending.removeConsumer('cache')
    }
    if (source.length === undefined) {
      const timer = clock.deadline(MAX_BODY_WAIT_MS, giveUp, true)
      source.whenSettled(() => timer.cancel())
    }
    const observer: FillObserver = {
      complete: () => this.#store(head, content),
      unstorable: () => {
        this.#dropEntry()
        this.#endAsHitForPass()
      },
      givenUp: () => {
        this.#dropEntry()
        this.#end({ mayWaitAgain: false })
      },
      failed: (failure) => this.#end({ mayWaitAgain: true, failure }),
      readerLeft: (reason) => pending.removeConsumer('client', reason),
    }
    const fill = new CacheFill(source, content, maxEntrySize, observer, memory)
    source.pipe(fill)
    pending.cancellation.subscribe((reason) => fill.fail(reason))
    // A response that is stale on arrival is of no use to the waiters: each would have to revalidate it.
    if (head.ttl(clock.now(), defaultTtl) <= 0) pending.releaseWaiters({ mayWaitAgain: false })
    else pending.expect({ selector: head.selector, variant: keys.variantOf(this.#plan.lookup, head.selector) })
    return fill.body
  }

  #store(head: StoredHead, content: StoredBody): void {
    const { store, keys, clock, defaultTtl } = this.#cache
    const { lookup, key } = this.#plan
    const variant = keys.variantOf(lookup, head.selector)
    this.#dropEntry()
    const isStored = !this.#pending.isInvalidated && store.put({ resource: lookup.resource, variant, head, content })
    const isFresh = head.ttl(clock.now(), defaultTtl) > 0
    store.inFlight.recordShareable(key, isFresh)
    this.#end({ mayWaitAgain: isStored && isFresh, selector: head.selector })
  }

  /** A response to one authenticated user, such as a refusal, does not remove the entry that everyone shares. */
  #dropEntry(): void {
    const { entry, lookup } = this.#plan
    if (entry !== undefined && lookup.credentials() === undefined) this.#cache.store.remove(entry)
  }

  #endAsHitForPass(): void {
    this.#cache.store.inFlight.recordShareable(this.#plan.key, false)
    this.#end({ mayWaitAgain: false })
  }

  #end(outcome: WaitResult): void {
    this.#cache.store.inFlight.end(this.#pending, outcome)
  }
}
