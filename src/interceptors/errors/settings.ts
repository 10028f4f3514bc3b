import { flag } from '../../config/kinds/basic.js'
import { dictionary, list } from '../../config/kinds/collections.js'
import { group } from '../../config/kinds/group.js'
import { finalStatus } from '../../config/kinds/http.js'
import { content, jsonScalar } from '../../config/kinds/json.js'
import { checkEmptyStatus, headerValues } from '../../config/kinds/response.js'
import { scalar } from '../../config/kinds/scalar.js'
import { templateText } from '../../config/kinds/text.js'
import { upstreamName } from '../../config/kinds/upstream-name.js'
import type { Place } from '../../config/place.js'
import type { ValueOf } from '../../config/setting.js'
import { checked, optional, required, section } from '../../config/setting.js'
import { alternatives, suggestion } from '../../config/suggest.js'
import { ERROR_KINDS, type ErrorCode } from '../../http/error-codes.js'

export type StatusPattern = number | '1xx' | '2xx' | '3xx' | '4xx' | '5xx' | 'unknown'

const statusPattern = scalar({
  label: 'status pattern',
  expected: 'a status such as 404, a class such as 5xx, or unknown',
  schema: { type: ['integer', 'string'], minimum: 100, maximum: 999, pattern: '^([1-5](xx|XX)|unknown)$' },
  convert: (value: number | string) => (typeof value === 'number' ? value : value.toLowerCase()) as StatusPattern,
})

const BEFORE_ROUTING = 'the request is refused before it has a route; leave it out'
const BY_THE_SERVER = 'the server ends such a request itself; leave it out'

/** The codes that no rule ever sees, and why. */
const UNSEEN_CODES = new Map<string, string>([
  ['client_closed', 'nobody is left to answer; leave it out'],
  ['no_route', 'rules belong to a route; add one with prefix: / and respond'],
  ['method_not_allowed', BEFORE_ROUTING],
  ['headers_too_large', BEFORE_ROUTING],
  ['loop_detected', BEFORE_ROUTING],
  ['too_many_connections', BEFORE_ROUTING],
  ['misdirected', BEFORE_ROUTING],
  ['invalid_route', 'the request is refused before it enters a chain; leave it out'],
  ['client_timeout', BY_THE_SERVER],
  ['shutting_down', BY_THE_SERVER],
] satisfies [ErrorCode, string][])

const SEEN_CODES = Object.keys(ERROR_KINDS).filter((name) => !UNSEEN_CODES.has(name))

const code = scalar({
  label: 'error code',
  expected: 'an error code such as read_timeout',
  schema: { type: 'string', enum: SEEN_CODES },
  explain: (text) =>
    UNSEEN_CODES.has(text) ? `never fits: ${UNSEEN_CODES.get(text)}` : `is not known; ${suggestion(text, SEEN_CODES)}`,
  convert: (name: ErrorCode) => name,
})

const when = checked(
  group({
    status: section(list(statusPattern), "The upstream's status: such as `404`, `5xx` or `unknown`."),
    code: section(list(code), "The code of the gateway's own failure, such as `read_timeout`."),
    json: section(dictionary(jsonScalar), "Values in the upstream's JSON body, by dotted path. All must be equal."),
    browser: optional(flag, "Narrows the rule to a browser's navigations, or with `false` to all other requests."),
  }),
  ({ browser, ...stated }, at) => {
    const isEmpty = (condition: object | undefined) => condition !== undefined && Object.keys(condition).length === 0
    if (Object.values(stated).every(isEmpty)) {
      at.report(`${browser === undefined ? 'has no condition' : 'would fit every response'}; give status, code or json`)
    }
    if (stated.code?.length && !isEmpty(stated.json ?? {})) {
      at.child('json').report(
        "never fits together with code, as the gateway's own failures have no body; write two rules",
      )
    }
  },
)

/** The ways in which a call to an upstream can fail. Only these fall back. */
export const CALL_FAILURES: readonly ErrorCode[] = [
  'dns_error',
  'connect_failed',
  'connect_timeout',
  'tls_error',
  'proxy_error',
  'token_error',
  'pool_timeout',
  'pool_full',
  'circuit_open',
  'no_healthy_target',
  'connection_reset',
  'bad_response',
  'write_timeout',
  'read_timeout',
  'total_timeout',
]

export const errorRule = checked(
  group({
    when: required(when, 'What the rule applies to.'),
    status: optional(finalStatus, 'The status that the client gets.'),
    detail: optional(templateText(), 'The `detail` of the problem document.'),
    headers: section(headerValues, 'Headers for the response.'),
    body: optional(content, 'Replaces the problem document and the error page. Anything but text is sent as JSON.'),
    upstream: optional(upstreamName, 'Another upstream answers instead, if the request is safe to send again.'),
  }),
  (rule, at) => {
    checkEmptyStatus(rule, at)
    if ('upstream' in rule) checkFallback(rule, at)
  },
)

function checkFallback(rule: { when?: { code?: readonly (ErrorCode | undefined)[] } }, at: Place): void {
  for (const key of ['status', 'detail', 'headers', 'body'].filter((name) => name in rule)) {
    at.child(key).report(
      'has no effect with upstream, whose response the client gets; move it to a rule below this one',
    )
  }
  for (const code of rule.when?.code ?? []) {
    if (code === undefined || CALL_FAILURES.includes(code)) continue
    const wayOut = code === 'upstream_error' ? "match the upstream's status or json" : 'leave it out'
    at.child('when', 'code').report(`${code} never falls back, as it is no failure of the upstream call; ${wayOut}`)
  }
}

export type ErrorRule = ValueOf<typeof errorRule>

export type FallbackRule = ErrorRule & { upstream: string }

/** The rules that hand a request of the upstream `own` to another. A rule in `defaults` also reaches the one it names. */
export function fallbackRules(rules: readonly ErrorRule[], own: string): FallbackRule[] {
  return rules.filter((rule): rule is FallbackRule => rule.upstream !== undefined && rule.upstream !== own)
}

export function describeFallback({ when, upstream }: FallbackRule): string {
  const failures = when.code.length > 0 ? when.code : when.status.map(String)
  const json = Object.keys(when.json).length > 0 ? ' with a body that fits' : ''
  return `${upstream} answers after ${failures.length > 0 ? alternatives(failures) : 'a response'}${json}`
}
