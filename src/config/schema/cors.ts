import { flag } from '../kinds/basic.js'
import { list } from '../kinds/collections.js'
import { duration } from '../kinds/duration.js'
import { group } from '../kinds/group.js'
import { fieldName, method } from '../kinds/http.js'
import { originPattern } from '../kinds/origin.js'
import { checked, defaulted, optional, required, section } from '../setting.js'

export const cors = checked(
  group({
    origins: required(
      list(originPattern, { nonEmpty: true }),
      'The pages that may call, such as `https://shop.test` or `https://*.shop.test`. `*` is any.',
    ),
    methods: defaulted(
      list(method, { nonEmpty: true }),
      ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'],
      'The methods that a preflight may ask for. GET includes HEAD.',
    ),
    headers: defaulted(list(fieldName), '*', 'The request headers that a preflight may ask for. `*` is any.'),
    expose: section(list(fieldName), 'The response headers that a page may read, beside the few that it always can.'),
    credentials: defaulted(flag, false, "Whether a page may call with the user's cookies, and read the answer."),
    maxAge: optional(duration({ zero: true }), "How long a browser may keep a preflight's answer."),
  }),
  ({ origins, expose, credentials }, at) => {
    if (credentials !== true) return
    if (origins?.includes('*')) {
      at.child('origins').report('* with credentials would let any site act as the user; name the origins')
    }
    if (expose?.includes('*')) at.child('expose').report('browsers ignore * with credentials; name the headers')
  },
)
