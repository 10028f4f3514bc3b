import { interceptorList } from '../kinds/interceptor-list.js'
import { optional } from '../setting.js'
import { apiKey } from './api-key.js'
import { convert } from './convert.js'
import { cookies } from './cookies.js'
import { followRedirects } from './follow-redirects.js'
import { userModule } from './module.js'

export const interceptorKeys = {
  apiKey: optional(apiKey, 'Lets in the requests that carry one of the keys.'),
  convert: optional(convert, 'Converts request and response bodies between formats and charsets.'),
  cookies: optional(cookies, 'Rewrites the path and the domain of the cookies that the upstream sets.'),
  followRedirects: optional(followRedirects, 'Follows the redirects that lead to a configured upstream.'),
  module: optional(userModule, 'Runs an interceptor from a file of yours.'),
}

export const interceptors = interceptorList(interceptorKeys)
