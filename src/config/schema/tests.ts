import { identifier } from '../kinds/basic.js'
import { dictionary } from '../kinds/collections.js'
import { group } from '../kinds/group.js'
import { checkFieldValue, fieldNames, finalStatus } from '../kinds/http.js'
import { clientAddress, requestLine } from '../kinds/request-line.js'
import { plainText } from '../kinds/text.js'
import { checked, defaulted, optional, required, section } from '../setting.js'

export const DEFAULT_CLIENT = '127.0.0.1'

const expectation = checked(
  group({
    route: optional(identifier, 'The route that takes the request.'),
    upstream: optional(identifier, 'The upstream that gets it, or one of those that may.'),
    path: optional(plainText(), "The path and query as sent upstream, with the path of the upstream's `url`."),
    status: optional(finalStatus, 'The status, when the gateway answers by itself.'),
  }),
  (stated, at) => {
    if (Object.keys(stated).length === 0) at.report('expects nothing; give route, upstream, path or status')
  },
)

export const test = group({
  request: required(requestLine, 'Such as `GET http://shop.test/orders/7`. A bare path is asked of `localhost`.'),
  headers: section(dictionary(plainText(checkFieldValue), fieldNames), "The request's headers."),
  from: defaulted(clientAddress, DEFAULT_CLIENT, 'The address that it comes from.'),
  expect: required(expectation, 'What must become of it: one or more of these.'),
})
