import { atMostOne } from '../checks/exclusive.js'
import { dictionary, list } from '../kinds/collections.js'
import { hidingCredentials } from '../kinds/credentials.js'
import { group } from '../kinds/group.js'
import { checkFieldValue, fieldNames, method } from '../kinds/http.js'
import { hostPattern } from '../kinds/network.js'
import { plainText } from '../kinds/text.js'
import { pathPattern, pathPrefix } from '../kinds/uri.js'
import { checked, optional, section } from '../setting.js'

const headers = hidingCredentials(dictionary(plainText(checkFieldValue), fieldNames))
const query = hidingCredentials(dictionary(plainText()))

export const match = checked(
  group({
    host: section(list(hostPattern), 'Any of these hosts; `*.shop.test` is every host that ends so.'),
    path: optional(pathPattern, 'The whole path. It may hold `{name}`, `{name:regex}` and a closing `{+rest}`.'),
    prefix: optional(pathPrefix, 'The first whole segments of the path.'),
    methods: section(list(method), 'Any of these methods. GET also matches HEAD.'),
    headers: section(headers, 'Headers that must have exactly these values.'),
    query: section(query, 'Query parameters that must have exactly these values.'),
  }),
  atMostOne(['path', 'prefix']),
)
