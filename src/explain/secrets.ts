import { HIDDEN } from '../config/substitute.js'
import { isMapping } from '../config/written.js'
import { secretRulesOf } from '../gateway/build-routing.js'
import { fromWire, percentDecode } from '../http/percent-encoding.js'
import type { FieldOperations } from '../interceptors/edits/settings.js'
import type { SecretRules } from '../interceptors/secret-rules.js'
import { actionOf, actionSettings } from '../routing/actions/list.js'
import type { Field } from '../routing/match-input.js'
import type { RouteSettings } from '../routing/settings.js'
import type { Config } from '../schema/root.js'
import type { ChainSettings } from '../template/settings.js'
import type { Fields } from './explanation.js'

const PARAMETER = /(?<=[?&])([^&=#]*)=[^&#]*/g
const PADDING = /^[ \t]+|[ \t]+$/g

/**
 * Keeps secrets out of an explanation. The config's are taken out before a request is run, so no encoding can carry one
 * through. The client's are needed to run it, and are hidden afterwards by their names.
 */
export class Secrets {
  readonly #rules: SecretRules

  constructor(config: Config) {
    this.#rules = secretRulesOf(config)
  }

  /** The value of a header or a parameter. */
  value({ place, name }: Field, value: string): string {
    return this.#rules.isSecret(place, name) ? HIDDEN : value
  }

  /** Decodes wire values as the receiver would, and hides the secret ones. */
  fields(fields: Iterable<[string, string]>): Fields {
    return [...fields].map(([name, value]) => [
      name,
      this.url(this.value({ place: 'headers', name }, fromWire(value.replace(PADDING, '')))),
    ])
  }

  url(url: string): string {
    const start = url.indexOf('?')
    if (start < 0) return url
    const hide = (parameter: string, name: string): string =>
      this.#rules.isSecret('query', percentDecode(name.replaceAll('+', ' '))) ? `${name}=${HIDDEN}` : parameter
    return url.slice(0, start) + url.slice(start).replace(PARAMETER, hide)
  }

  /** A text of the config. */
  text(text: string): string {
    return this.#rules.text(text)
  }

  basePath(url: string): string | undefined {
    return this.#rules.basePath(url)
  }

  /** The same route, except that it writes `(hidden)` wherever it would write a secret. */
  route(route: RouteSettings): RouteSettings {
    const { action, rewrite, calls, chain } = route
    return {
      ...route,
      ...this.#texts({ rewrite, ...(!actionOf(route)?.holdsNoSecrets && { [action]: actionSettings(route) }) }),
      calls: calls.map((call) => ({ ...call, chain: this.#chain(call.chain) })),
      chain: chain && this.#chain(chain),
    }
  }

  /** The same for the chains of the upstreams. */
  upstreams(upstreams: Config['upstreams']): Config['upstreams'] {
    return Object.fromEntries(Object.entries(upstreams).map(([name, one]) => [name, { ...one, ...this.#chain(one) }]))
  }

  #chain(chain: ChainSettings): ChainSettings {
    const edits = ({ remove, ...writes }: FieldOperations): FieldOperations => ({ remove, ...this.#texts(writes) })
    const { headers, query, errors } = chain
    return {
      ...chain,
      headers: { request: edits(headers.request), response: edits(headers.response) },
      query: edits(query),
      errors: errors.map((rule) => (rule.upstream === undefined ? { ...this.#texts(rule), when: rule.when } : rule)),
    }
  }

  #texts<T>(value: T): T {
    if (typeof value === 'string') return this.text(value) as T
    if (Array.isArray(value)) return value.map((item) => this.#texts(item)) as T
    if (!isMapping(value)) return value
    return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, this.#texts(member)])) as T
  }
}
