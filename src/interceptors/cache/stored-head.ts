import { HeaderList } from '../../http/header-list.js'
import { tokensOf } from '../../http/hop-by-hop.js'
import { parseHttpDate } from '../../http/http-date.js'
import type { HttpResponse } from '../../http/messages.js'
import { deltaMs } from './directives.js'
import type { CacheLookup, VarySelector } from './lookup.js'
import { policyOf, type ResponsePolicy } from './response-policy.js'

/** `stale` is allowed by the request's `max-stale`. `unusable` needs the upstream to be asked first. */
export type Usability = 'fresh' | 'stale' | 'stale-while-revalidate' | 'unusable'

/** The statuses that may be stored without an explicit lifetime (RFC 9110, 15.1), except 206. */
const HEURISTICALLY_CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501])
/** Fields that describe the stored bytes, and that a 304 therefore does not update (RFC 9111, 3.2). */
const CONTENT_FIELDS = new Set(['content-length', 'content-encoding', 'content-range'])

/** Whether a status answers one request's `Range` or precondition, and so cannot be reused for another. */
export const isPartialOrConditional = (status: number): boolean => [206, 304, 412, 416].includes(status)

type Fields = Pick<HttpResponse, 'status' | 'statusText' | 'headers'>

/** A stored response's status and fields, with RFC 9111's rules for it. Times are the clock's, in milliseconds. */
export class StoredHead {
  readonly status: number
  readonly statusText: string | undefined
  readonly headers: HeaderList
  readonly selector: VarySelector
  readonly requestedAt: number
  /** Whether its entity tag alone shows which requests it suits, since the upstream confirms each use. */
  readonly isSelectedByTag: boolean
  readonly #policy: ResponsePolicy
  /** The explicit freshness lifetime (RFC 9111, 4.2.1), if the upstream gave one. */
  readonly #freshnessLifetime: number | undefined
  /** The lifetime that applies: 0 under `no-cache`, and unset where `defaultTtl` decides. */
  readonly #lifetime: number | undefined
  /** The time at which the response's age was 0 (RFC 9111, 4.2.3). */
  readonly #generatedAt: number

  constructor({ status, statusText, headers }: Fields, requestedAt: number, now: number) {
    this.status = status
    this.statusText = statusText
    this.headers = headers.clone().remove('age').remove('content-length')
    this.requestedAt = requestedAt
    this.#policy = policyOf(headers)

    // `Date` has a resolution of one second, so the current time is rounded down to match.
    const today = Math.floor(Date.now() / 1000) * 1000
    const date = parseHttpDate(headers.get('date')) ?? today
    if (!headers.has('date')) this.headers.add('Date', new Date(today).toUTCString())
    const age = deltaMs(tokensOf(headers.get('age'))[0]) ?? 0
    this.#generatedAt = Math.min(now - (today - date), requestedAt - age)

    const { directives, expires, isPublic } = this.#policy
    const untilExpiry = expires === undefined ? undefined : Math.max(0, (parseHttpDate(expires) ?? date) - date)
    this.#freshnessLifetime = this.#durationOf('s-maxage') ?? this.#durationOf('max-age') ?? untilExpiry
    const assumed = /\bno-cache\b/i.test(headers.get('pragma') ?? '') ? 0 : undefined
    this.#lifetime = directives.has('no-cache') ? 0 : (this.#freshnessLifetime ?? assumed)

    // An upstream that gives no lifetime cannot be trusted to send `Vary` either. Under `no-cache` it need not, if the
    // response has an entity tag. `Last-Modified` is not enough, as two users' responses may have the same date.
    const isVaryTrusted = this.#freshnessLifetime !== undefined || isPublic
    this.isSelectedByTag = !isVaryTrusted && directives.has('no-cache') && headers.has('etag')
    const variesOnAll = !isVaryTrusted && !this.isSelectedByTag
    const names = [...new Set(tokensOf(headers.get('vary')))].sort()
    this.selector = { id: `${variesOnAll} ${names}`, names, variesOnAll }
  }

  get hasValidator(): boolean {
    return this.headers.has('etag') || this.headers.has('last-modified')
  }

  /** An authenticated request shares only responses that are explicitly marked as shared (RFC 9111, 3.5). */
  isShareableWith({ credentials }: CacheLookup): boolean {
    return this.#policy.isMarkedShared || credentials() === undefined
  }

  /** Whether the response may be stored for `lookup` (RFC 9111, 3), and could ever be reused. */
  isStorable(lookup: CacheLookup, now: number, defaultTtl: number): boolean {
    const { directives, forbidsStoring } = this.#policy
    if (this.status < 200 || isPartialOrConditional(this.status) || this.selector.names.includes('*')) return false
    if (forbidsStoring || this.headers.has('set-cookie') || !this.isShareableWith(lookup)) return false
    if (this.#freshnessLifetime === undefined) {
      if (!HEURISTICALLY_CACHEABLE.has(this.status)) return false
      if (defaultTtl === 0 && !directives.has('no-cache') && !directives.has('public')) return false
    }
    const staleWindow = Math.max(this.#staleWindow('stale-while-revalidate'), this.#staleWindow('stale-if-error'))
    return this.hasValidator || this.ttl(now, defaultTtl) + staleWindow > 0
  }

  age(now: number): number {
    return now - this.#generatedAt
  }

  /** The remaining freshness lifetime; negative once the response is stale. */
  ttl(now: number, defaultTtl: number): number {
    return (this.#lifetime ?? defaultTtl) - this.age(now)
  }

  /** Whether the response can be reused without validation (RFC 9111, 4.2 and 5.2.1; RFC 5861, 3). */
  usabilityFor({ directives: asked }: CacheLookup, now: number, defaultTtl: number): Usability {
    const ttl = this.ttl(now, defaultTtl)
    const minFresh = deltaMs(asked.get('min-fresh')) ?? -Infinity
    const maxAge = deltaMs(asked.get('max-age')) ?? Infinity
    if (asked.has('no-cache') || this.age(now) >= maxAge || ttl < minFresh) return 'unusable'
    if (ttl > 0) return 'fresh'
    if (-ttl < this.#staleWindow('stale-while-revalidate') && !asked.has('max-age')) return 'stale-while-revalidate'
    const maxStale = asked.get('max-stale') === '' ? Infinity : (deltaMs(asked.get('max-stale')) ?? 0)
    return -ttl < maxStale && this.#clientMayAcceptStale ? 'stale' : 'unusable'
  }

  /** Whether the response may be served when the upstream fails (RFC 5861, 4). */
  allowsStaleIfError({ directives: asked }: CacheLookup, now: number, defaultTtl: number, configured: number): boolean {
    const assumed = this.#policy.directives.has('stale-if-error') ? 0 : configured
    const wanted = this.#clientMayAcceptStale ? Math.max(assumed, deltaMs(asked.get('stale-if-error')) ?? 0) : 0
    const staleWindow = Math.max(wanted, this.#staleWindow('stale-if-error'))
    return staleWindow > 0 && -this.ttl(now, defaultTtl) < staleWindow
  }

  /** This head, freshened with the fields of the 304 that validated it (RFC 9111, 3.2). */
  updatedBy(update: Iterable<[name: string, value: string]>, requestedAt: number, now: number): StoredHead {
    const fresh = [...update].filter(([name]) => !CONTENT_FIELDS.has(name.toLowerCase()))
    const kept = this.headers.clone().remove('date')
    for (const [name] of fresh) kept.remove(name)
    const headers = new HeaderList([...kept.raw, ...fresh.flat()])
    return new StoredHead({ status: this.status, statusText: this.statusText, headers }, requestedAt, now)
  }

  get #mustRevalidate(): boolean {
    const { directives } = this.#policy
    return directives.has('must-revalidate') || directives.has('proxy-revalidate') || directives.has('no-cache')
  }

  /**
   * `s-maxage` also forbids serving stale (RFC 9111, 5.2.2.10), except as the response's own `stale-*` directives
   * allow.
   */
  get #clientMayAcceptStale(): boolean {
    return !this.#mustRevalidate && !this.#policy.directives.has('s-maxage')
  }

  #staleWindow(directive: string): number {
    return this.#mustRevalidate ? 0 : (this.#durationOf(directive) ?? 0)
  }

  #durationOf(directive: string): number | undefined {
    return deltaMs(this.#policy.directives.get(directive))
  }
}
