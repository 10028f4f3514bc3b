import { interceptorList } from '../kinds/interceptor-list.js'
import { optional } from '../setting.js'
import { convert } from './convert.js'
import { cookies } from './cookies.js'

export const interceptorKeys = {
  convert: optional(convert, 'Converts request and response bodies between formats and charsets.'),
  cookies: optional(cookies, 'Rewrites the path and the domain of the cookies that the upstream sets.'),
}

export const interceptors = interceptorList(interceptorKeys)
