import { interceptorList } from '../kinds/interceptor-list.js'
import { optional } from '../setting.js'
import { cookies } from './cookies.js'

export const interceptorKeys = {
  cookies: optional(cookies, 'Rewrites the path and the domain of the cookies that the upstream sets.'),
}

export const interceptors = interceptorList(interceptorKeys)
