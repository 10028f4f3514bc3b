import { HeaderList } from '../../http/header-list.js'
import { tokensOf } from '../../http/hop-by-hop.js'
import type { HttpResponse } from '../../http/messages.js'
import { type Directives, deltaMs, directivesOf, timeOf } from './directives.js'
import type { Inquiry, Selector } from './inquiry.js'

/** `stale` is stale and wanted anyway; `refresh` is stale and good enough while a newer one is fetched. */
export type Fitness = 'fresh' | 'stale' | 'refresh' | 'unfit'

/** RFC 9110, 15.1, less 206. */
const CACHEABLE_BY_DEFAULT = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501])
/** They describe the stored bytes, which a 304 does not change (RFC 9111, 3.2). */
const OF_THE_BYTES = new Set(['content-length', 'content-encoding', 'content-range'])

/** Whether it answers one request's `Range` or condition, and so no other request. */
export const answersCondition = (status: number): boolean => [206, 304, 412, 416].includes(status)

type Fields = Pick<HttpResponse, 'status' | 'statusText' | 'headers'>

/** A response's head, and what RFC 9111 makes of it. Times are the clock's; spans are milliseconds. */
export class Head {
  readonly status: number
  readonly statusText: string | undefined
  readonly headers: HeaderList
  readonly selector: Selector
  readonly requestedAt: number
  readonly #directives: Directives
  /** The one that the upstream gave, if any. */
  readonly #lifetime: number | undefined
  /** When its age was 0. */
  readonly #bornAt: number

  constructor({ status, statusText, headers }: Fields, requestedAt: number, now: number) {
    this.status = status
    this.statusText = statusText
    this.headers = headers.clone().remove('age').remove('content-length')
    this.requestedAt = requestedAt
    this.#directives = directivesOf(headers)

    // `Date` has whole seconds, so what it is compared with has too.
    const today = Math.floor(Date.now() / 1000) * 1000
    const date = timeOf(headers.get('date')) ?? today
    if (!headers.has('date')) this.headers.add('Date', new Date(today).toUTCString())
    const age = deltaMs(tokensOf(headers.get('age'))[0]) ?? 0
    this.#bornAt = Math.min(now - (today - date), requestedAt - age)

    const expires = headers.get('expires')
    const untilExpiry = expires === undefined ? undefined : Math.max(0, (timeOf(expires) ?? date) - date)
    this.#lifetime = this.#span('s-maxage') ?? this.#span('max-age') ?? untilExpiry

    // An upstream that gives no thought to caches gives none to `Vary` either.
    const wary = this.#lifetime === undefined && !this.#directives.has('public')
    const names = [...new Set(tokensOf(headers.get('vary')))].sort()
    this.selector = { id: `${wary} ${names}`, names, wary }
  }

  get hasValidator(): boolean {
    return this.headers.has('etag') || this.headers.has('last-modified')
  }

  /** Who has signed in shares only what the upstream has declared to be the same for all. */
  isOpenTo({ credentials }: Inquiry): boolean {
    return credentials === undefined || this.#directives.has('public') || this.#directives.has('s-maxage')
  }

  /** Whether it may be kept as the answer to `inquiry` (RFC 9111, 3), and could ever be of use. */
  isStorable(inquiry: Inquiry, now: number, defaultTtl: number): boolean {
    const said = this.#directives
    if (this.status < 200 || answersCondition(this.status) || this.selector.names.includes('*')) return false
    if (said.has('no-store') || said.has('private')) return false
    if (this.headers.has('set-cookie') || !this.isOpenTo(inquiry)) return false
    if (this.#lifetime === undefined) {
      if (!CACHEABLE_BY_DEFAULT.has(this.status)) return false
      if (defaultTtl === 0 && !said.has('no-cache') && !said.has('public')) return false
    }
    const grace = Math.max(this.#grace('stale-while-revalidate'), this.#grace('stale-if-error'))
    return this.hasValidator || this.ttl(now, defaultTtl) + grace > 0
  }

  age(now: number): number {
    return now - this.#bornAt
  }

  /** How long it stays fresh; negative once it is stale. */
  ttl(now: number, defaultTtl: number): number {
    const assumed = /\bno-cache\b/i.test(this.headers.get('pragma') ?? '') ? 0 : defaultTtl
    return (this.#directives.has('no-cache') ? 0 : (this.#lifetime ?? assumed)) - this.age(now)
  }

  /** Whether it can answer without the upstream being asked first (RFC 9111, 4.2 and 5.2.1; RFC 5861, 3). */
  fitnessFor({ directives: asked }: Inquiry, now: number, defaultTtl: number): Fitness {
    const ttl = this.ttl(now, defaultTtl)
    const minFresh = deltaMs(asked.get('min-fresh')) ?? -Infinity
    const maxAge = deltaMs(asked.get('max-age')) ?? Infinity
    if (asked.has('no-cache') || this.age(now) >= maxAge || ttl < minFresh) return 'unfit'
    if (ttl > 0) return 'fresh'
    if (-ttl < this.#grace('stale-while-revalidate') && !asked.has('max-age')) return 'refresh'
    const maxStale = asked.get('max-stale') === '' ? Infinity : (deltaMs(asked.get('max-stale')) ?? 0)
    return -ttl < maxStale && this.#leavesItToClients ? 'stale' : 'unfit'
  }

  /** Whether it may stand in for a failure (RFC 5861, 4). */
  coversFailure({ directives: asked }: Inquiry, now: number, defaultTtl: number): boolean {
    const wanted = this.#leavesItToClients ? (deltaMs(asked.get('stale-if-error')) ?? 0) : 0
    const grace = Math.max(wanted, this.#grace('stale-if-error'))
    return grace > 0 && -this.ttl(now, defaultTtl) < grace
  }

  /** With the fields of the 304 that confirmed it (RFC 9111, 3.2). */
  updatedBy(update: Iterable<[name: string, value: string]>, requestedAt: number, now: number): Head {
    const fresh = [...update].filter(([name]) => !OF_THE_BYTES.has(name.toLowerCase()))
    const kept = this.headers.clone().remove('date')
    for (const [name] of fresh) kept.remove(name)
    const headers = new HeaderList([...kept.raw, ...fresh.flat()])
    return new Head({ status: this.status, statusText: this.statusText, headers }, requestedAt, now)
  }

  get #mustRevalidate(): boolean {
    const said = this.#directives
    return said.has('must-revalidate') || said.has('proxy-revalidate') || said.has('no-cache')
  }

  /** `s-maxage` forbids stale answers too (RFC 9111, 5.2.2.10), but not those that the upstream allows beside it. */
  get #leavesItToClients(): boolean {
    return !this.#mustRevalidate && !this.#directives.has('s-maxage')
  }

  #grace(directive: string): number {
    return this.#mustRevalidate ? 0 : (this.#span(directive) ?? 0)
  }

  #span(directive: string): number | undefined {
    return deltaMs(this.#directives.get(directive))
  }
}
