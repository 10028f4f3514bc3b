import type { HeaderList } from '../../http/header-list.js'
import type { HttpRequest } from '../../http/messages.js'
import { toWire } from '../../http/percent-encoding.js'
import { placeholdersOf } from '../../http/placeholders.js'
import type { BuiltInSettings } from '../chain-settings.js'
import { withoutParameters } from '../edits/query.js'
import { type Directives, requestDirectivesOf } from './directives.js'
import { normalisedValue } from './vary.js'

/** A GET or HEAD request, with what the cache needs to find a response for it. */
export interface CacheLookup {
  request: HttpRequest
  directives: Directives
  /** The target URI. An unsafe request invalidates all the entries of one resource. */
  resource: string
  /** The primary cache key. Requests with different keys never share a response, whatever its `Vary` says. */
  key: string
  /**
   * The credential fields that the request came with. A string, though perhaps empty, whenever the client is
   * authenticated. They are looked for on demand, since a hit on a response that is marked as shared does not need them.
   */
  credentials(): string | undefined
}

/** The request fields, beyond the primary key, that select a stored response (RFC 9111, 4.1). */
export interface VarySelector {
  id: string
  names: readonly string[]
  /** The response is also taken to vary on every field that is not known to be neutral. */
  variesOnAll: boolean
}

/** Servers and frameworks let these fields override the URL or the method, and do not list them in `Vary`. */
const URL_OVERRIDES = [
  'x-forwarded-host',
  'x-forwarded-port',
  'x-forwarded-prefix',
  'x-original-url',
  'x-rewrite-url',
  'x-http-method-override',
]

const CREDENTIAL =
  /auth|cookie|credential|jwt|key|passw|pwd|secret|sess|sig|token|cert|ssl.client|user|email|principal|identity|assertion|oidc|login|account|ticket/

/** Fields that never identify a user: they describe transport or tracing, or the cache itself acts on them. */
const NEUTRAL =
  /^(?:user-agent|referer|te|dnt|priority|upgrade-insecure-requests|sec-(?:fetch-.*|ch-ua.*|gpc)|cache-control|pragma|range|if-(?:none-match|modified-since|range)|via|cdn-loop|forwarded|x-forwarded-(?:for|proto)|x-real-ip|x-(?:request|correlation|amzn-trace)-id|trace(?:parent|state)|b3|x-b3-.*)$/

/** Whether a header template's only placeholder is `{requestId}`. In the key, it would make every request a miss. */
function isRequestId(text: string): boolean {
  const placeholders = placeholdersOf(text)
  return placeholders.length > 0 && placeholders.every(({ written }) => written === '{requestId}')
}

/** Computes the cache keys for one chain's requests, after its `headers.request` and `query` have changed them. */
export class CacheKeys {
  readonly #keyed: readonly string[]
  /** The fields that the config writes, as `name:value`. A credential among them is the gateway's, not a client's. */
  readonly #constants: ReadonlySet<string>
  readonly #requestIds: ReadonlySet<string>
  readonly #ownParameters: readonly string[]

  constructor({ headers, query }: Pick<BuiltInSettings, 'headers' | 'query'>) {
    const { set, add, default: fallback } = headers.request
    const written = [set, add, fallback].flatMap((fields) => Object.entries(fields))
    const significant = written.filter(([, text]) => !isRequestId(text)).map(([name]) => name)
    this.#keyed = [...new Set([...URL_OVERRIDES, ...significant])].sort()
    this.#constants = new Set(written.map(([name, text]) => `${name}:${toWire(text)}`))
    this.#requestIds = new Set(Object.keys(set).filter((name) => !significant.includes(name)))
    this.#ownParameters = Object.keys({ ...query.set, ...query.add, ...query.default })
  }

  read(request: HttpRequest): CacheLookup {
    const { target, headers, context } = request
    // Routes that send different hosts to one upstream get different responses.
    const sentHost = context.hostRewrite === undefined ? '' : ` ${context.hostRewrite.host}`
    // A copy, because later interceptors add the gateway's own credentials to the request.
    const fields = headers.raw.slice()
    const { authenticated } = context
    let credentials: { found: string | undefined } | undefined
    return {
      request,
      directives: requestDirectivesOf(headers),
      resource: this.resourceOf(target),
      key: `${context.scheme}\n${context.host.toLowerCase()}${sentHost}\n${target}${valuesOf(headers, this.#keyed)}`,
      credentials: () => {
        credentials ??= { found: this.#credentialsIn(fields, authenticated) }
        return credentials.found
      },
    }
  }

  /**
   * Leaves out the parameters that `query` writes: a `Location` would lack them, and they may differ between clients.
   */
  resourceOf(target: string): string {
    return this.#ownParameters.length === 0 ? target : withoutParameters(target, this.#ownParameters)
  }

  /** The full cache key: equal for exactly those requests that a response with this selector matches. */
  variantOf({ key, request: { headers } }: CacheLookup, selector: VarySelector): string {
    const variant = `${key}\n\n${selector.id}${valuesOf(headers, selector.names, normalisedValue)}`
    if (!selector.variesOnAll) return variant
    const fields = new Map<string, string>()
    for (const [spelling, value] of headers) {
      const name = spelling.toLowerCase()
      if (this.#isNeutral(name) || selector.names.includes(name)) continue
      fields.set(name, `${fields.get(name) ?? ''}\n${name}:${value}`)
    }
    return `${variant}\n${[...fields.values()].sort().join('')}`
  }

  #isNeutral(name: string): boolean {
    return NEUTRAL.test(name) || this.#requestIds.has(name)
  }

  #credentialsIn(raw: readonly string[], isAuthenticated: boolean): string | undefined {
    let found = isAuthenticated ? '' : undefined
    for (let at = 0; at < raw.length; at += 2) {
      const name = (raw[at] as string).toLowerCase()
      if (!CREDENTIAL.test(name) || this.#isNeutral(name)) continue
      const field = `${name}:${raw[at + 1]}`
      if (!this.#constants.has(field)) found = `${found ?? ''}\n${field}`
    }
    return found
  }
}

/** Newlines separate the values unambiguously, since no field can contain one. */
function valuesOf(headers: HeaderList, names: readonly string[], normalise?: typeof normalisedValue): string {
  let values = ''
  for (const name of names) {
    const value = headers.get(name)
    if (value !== undefined) values += `\n${name}:${normalise?.(name, value) ?? value}`
  }
  return values
}
