import type { Body } from '../../http/body.js'
import { GatewayError } from '../../http/gateway-error.js'
import { discard, type Handler, type HttpRequest, type HttpResponse } from '../../http/messages.js'
import { answerFrom, isUnmodified, notModified, sharesTag } from './answer.js'
import { Content } from './content.js'
import { Fill } from './fill.js'
import { type Flight, isTimeout, type Outcome } from './flight.js'
import { answersCondition, Head } from './head.js'
import type { Inquiry } from './inquiry.js'
import type { Entry } from './store.js'
import { type Served, serveDespiteFailure, type View } from './view.js'

/** RFC 5861, 4. */
const FAILURES = new Set([500, 502, 503, 504])
/** How long others wait for a body of unknown length, which may never end. */
const BODY_PATIENCE_MS = 5000
const OF_TIME = /^(?:age|date|expires)$/i

/** Not a failure, and not the refusal of one request, such as a 429. */
const tellsOfResource = (status: number): boolean => (status < 400 ? status !== 304 : status === 404 || status === 410)

export interface FetchPlan {
  inquiry: Inquiry
  /** What is stored, and cannot answer as it is. */
  entry: Entry | undefined
  /** Why the upstream is asked, as `Cache-Status` says it. */
  status: string
  /** Equal for requests that one answer would probably serve. */
  key: string
  /** Whether those may wait for this one. */
  leads: boolean
}

/** Asks the upstream, and brings the store up to date with its answer. */
export class Fetch {
  readonly #view: View
  readonly #plan: FetchPlan
  readonly #next: Handler
  readonly #flight: Flight
  #requestedAt = 0

  constructor(view: View, plan: FetchPlan, next: Handler) {
    this.#view = view
    this.#plan = plan
    this.#next = next
    this.#flight = view.store.flights.begin(plan.inquiry.resource, plan.leads ? plan.key : undefined)
  }

  /** A client that leaves is let go at once, and the request goes on if others wait for it. */
  forClient(): Promise<Served> {
    const { cancellation } = this.#plan.inquiry.request
    this.#flight.wantedBy('client')
    return new Promise((resolve, reject) => {
      let body: Body | undefined
      cancellation.subscribe((reason) => {
        this.#flight.leftBy('client', reason)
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

  /** A failure leaves the entry as it is, for a later request to try again. */
  inBackground(): void {
    this.#flight.wantedBy('cache')
    this.#run().then(
      ({ response }) => discard(response),
      () => {},
    )
  }

  async #run(): Promise<Served> {
    const { inquiry, entry, status } = this.#plan
    // It may be evicted before the 304 comes that calls for it.
    entry?.content.hold()
    try {
      const stored = entry?.head.hasValidator ? entry : undefined
      const response = await this.#send(stored)
      if (stored === undefined || response.status !== 304) return this.#take(response)
      discard(response)
      const tag = response.headers.get('etag')
      const storedTag = stored.head.headers.get('etag')
      const isSame = tag === undefined || storedTag === undefined || sharesTag(tag, storedTag)
      // A 304 for some other version confirms nothing (RFC 9111, 4.3.4).
      return isSame ? this.#renew(stored, response) : this.#take(await this.#send(undefined))
    } catch (thrown) {
      const failure = GatewayError.from(thrown)
      this.#end({ mayWaitAgain: isTimeout(failure), failure })
      const stale = serveDespiteFailure(this.#view, inquiry, status)
      if (stale === undefined) throw failure
      return stale
    } finally {
      entry?.content.release()
    }
  }

  #send(stored: Entry | undefined): Promise<HttpResponse> {
    const { request } = this.#plan.inquiry
    const headers = request.headers.clone()
    // A 304 to the client's own condition would leave the store, and those who wait, with nothing.
    if (stored !== undefined || this.#plan.leads) headers.remove('if-none-match').remove('if-modified-since')
    const tag = stored?.head.headers.get('etag')
    const modified = stored?.head.headers.get('last-modified')
    if (tag !== undefined) headers.add('If-None-Match', tag)
    if (modified !== undefined) headers.add('If-Modified-Since', modified)
    const onInterim: HttpRequest['onInterim'] = (status, fields) => {
      if (request.cancellation.reason === undefined) request.onInterim?.(status, fields)
    }
    this.#requestedAt = this.#view.clock.now()
    return this.#next({ ...request, headers, onInterim, cancellation: this.#flight.cancellation })
  }

  #renew({ head: old, content }: Entry, { headers }: HttpResponse): Served {
    const { inquiry, status } = this.#plan
    const now = this.#view.clock.now()
    let head = old.updatedBy(headers, this.#requestedAt, now)
    const response = answerFrom({ head, content }, inquiry.request, now)
    // The old `public` does not vouch for new fields that were sent to one user.
    if (inquiry.credentials !== undefined && !headers.has('cache-control')) {
      head = old.updatedBy(
        [...headers].filter(([name]) => OF_TIME.test(name)),
        this.#requestedAt,
        now,
      )
    }
    this.#dropEntry()
    if (head.isStorable(inquiry, now, this.#view.defaultTtl)) this.#store(head, content)
    else this.#endUnshared()
    return { response, result: 'revalidated', status: `${status}; fwd-status=304` }
  }

  #take(response: HttpResponse): Served {
    const { inquiry, entry, leads } = this.#plan
    const status = `${this.#plan.status}; fwd-status=${response.status}`
    const stale = FAILURES.has(response.status) ? serveDespiteFailure(this.#view, inquiry, status) : undefined
    if (stale !== undefined) {
      discard(response)
      this.#end({ mayWaitAgain: false, failure: response.status })
      return stale
    }
    const clientHasIt = (leads || entry !== undefined) && isUnmodified(inquiry.request, response)
    const isStored = this.#keep(response, clientHasIt)
    if (!isStored && tellsOfResource(response.status)) this.#dropEntry()
    if (clientHasIt) discard(response)
    const answer = clientHasIt ? notModified(response) : response
    return { response: answer, result: 'miss', status: isStored ? `${status}; stored` : status }
  }

  /** Begins to store the response, if it may be. Its body is then replaced. */
  #keep(response: HttpResponse, isUnread: boolean): boolean {
    const { store, clock, defaultTtl, maxEntrySize } = this.#view
    const { inquiry } = this.#plan
    const { status, body } = response
    const head = new Head(response, this.#requestedAt, clock.now())
    const isWhole = inquiry.request.method === 'GET' && !answersCondition(status)
    const fits = !response.streaming && (body?.length ?? 0) <= maxEntrySize
    if (!isWhole || !fits || this.#flight.isOutdated || !head.isStorable(inquiry, clock.now(), defaultTtl)) {
      // Only an ordinary answer tells what the next will be like.
      if (isWhole && status < 500 && !this.#flight.isOutdated) this.#endUnshared()
      else this.#end({ mayWaitAgain: false, ...(FAILURES.has(status) && { failure: status }) })
      return false
    }
    const content = new Content(store.memory)
    const hasRoom = content.resize(body?.length ?? 0)
    if (hasRoom && body !== undefined) {
      if (isUnread && !store.flights.isClosed) this.#flight.wantedBy('cache')
      response.body = this.#fill(head, body, content)
      return true
    }
    if (hasRoom) this.#store(head, content)
    else this.#end({ mayWaitAgain: false })
    content.release()
    return hasRoom
  }

  #fill(head: Head, source: Body, content: Content): Body {
    const { clock, inquirer, maxEntrySize, defaultTtl } = this.#view
    const flight = this.#flight
    const giveUp = (): void => {
      flight.dismiss({ mayWaitAgain: false })
      flight.leftBy('cache')
    }
    if (source.length === undefined) {
      const timer = clock.after(BODY_PATIENCE_MS, giveUp, true)
      source.whenSettled(() => timer.cancel())
    }
    const fill = new Fill(source, content, maxEntrySize, {
      whole: () => this.#store(head, content),
      unfit: () => {
        this.#dropEntry()
        this.#endUnshared()
      },
      broken: (failure) => this.#end({ mayWaitAgain: true, failure }),
      readerLeft: (reason) => flight.leftBy('client', reason),
    })
    source.pipe(fill)
    flight.cancellation.subscribe((reason) => fill.fail(reason))
    // Each of them would have to revalidate it anyway.
    if (head.ttl(clock.now(), defaultTtl) <= 0) flight.dismiss({ mayWaitAgain: false })
    else flight.expect({ selector: head.selector, variant: inquirer.variantOf(this.#plan.inquiry, head.selector) })
    return fill.body
  }

  #store(head: Head, content: Content): void {
    const { store, inquirer, clock, defaultTtl } = this.#view
    const { inquiry, key } = this.#plan
    const variant = inquirer.variantOf(inquiry, head.selector)
    this.#dropEntry()
    const isStored = !this.#flight.isOutdated && store.put({ resource: inquiry.resource, variant, head, content })
    const isFresh = head.ttl(clock.now(), defaultTtl) > 0
    store.flights.remember(key, isFresh)
    this.#end({ mayWaitAgain: isStored && isFresh, selector: head.selector })
  }

  /** What one user is told, a refusal say, is no news about what all share. */
  #dropEntry(): void {
    const { entry, inquiry } = this.#plan
    if (entry !== undefined && inquiry.credentials === undefined) this.#view.store.remove(entry)
  }

  #endUnshared(): void {
    this.#view.store.flights.remember(this.#plan.key, false)
    this.#end({ mayWaitAgain: false })
  }

  #end(outcome: Outcome): void {
    this.#view.store.flights.end(this.#flight, outcome)
  }
}
