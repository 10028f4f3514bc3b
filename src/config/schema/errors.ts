import { ERROR_KINDS, type ErrorCode } from '../../http/error-codes.js'
import { checkEmptyStatus } from '../checks/bodies.js'
import { choice } from '../kinds/basic.js'
import { dictionary, list } from '../kinds/collections.js'
import { group } from '../kinds/group.js'
import { finalStatus } from '../kinds/http.js'
import { content, jsonScalar } from '../kinds/json.js'
import { scalar } from '../kinds/scalar.js'
import { templateText } from '../kinds/text.js'
import { checked, optional, required, section } from '../setting.js'
import { headerValues } from './fields.js'

export type StatusPattern = number | '1xx' | '2xx' | '3xx' | '4xx' | '5xx' | 'unknown'

const statusPattern = scalar({
  label: 'status pattern',
  expected: 'a status such as 404, a class such as 5xx, or unknown',
  schema: { type: ['integer', 'string'], minimum: 100, maximum: 999, pattern: '^([1-5](xx|XX)|unknown)$' },
  convert: (value: number | string) => (typeof value === 'number' ? value : value.toLowerCase()) as StatusPattern,
})

const code = choice(Object.keys(ERROR_KINDS) as ErrorCode[], 'error code')

const when = checked(
  group({
    status: section(list(statusPattern), "The upstream's status: such as `404`, `5xx` or `unknown`."),
    code: section(list(code), "The code of the gateway's own failure, such as `read_timeout`."),
    json: section(dictionary(jsonScalar), "Values in the upstream's JSON body, by dotted path. All must be equal."),
  }),
  (stated, at) => {
    const isEmpty = (condition: object | undefined) => condition !== undefined && Object.keys(condition).length === 0
    if (Object.values(stated).every(isEmpty)) at.report('has no condition; give status, code or json')
    if (stated.code?.length && !isEmpty(stated.json ?? {})) {
      at.child('json').report(
        "never fits together with code, as the gateway's own failures have no body; write two rules",
      )
    }
  },
)

export const errorRule = checked(
  group({
    when: required(when, 'What the rule applies to.'),
    status: optional(finalStatus, 'The status that the client gets.'),
    detail: optional(templateText(), 'The `detail` of the problem document.'),
    headers: section(headerValues, 'Headers for the response.'),
    body: optional(content, 'Replaces the problem document. Anything but text is sent as JSON.'),
  }),
  checkEmptyStatus,
)
