import { interceptorList } from '../kinds/interceptor-list.js'
import { optional } from '../setting.js'
import { apiKey } from './api-key.js'
import { compress } from './compress.js'
import { convert } from './convert.js'
import { cookies } from './cookies.js'
import { cors } from './cors.js'
import { followRedirects } from './follow-redirects.js'
import { forwardAuth } from './forward-auth.js'
import { ipFilter } from './ip-filter.js'
import { jwt } from './jwt.js'
import { mirror } from './mirror.js'
import { userModule } from './module.js'
import { rateLimit } from './rate-limit.js'

export const interceptorKeys = {
  apiKey: optional(apiKey, 'Lets in the requests that carry one of the keys.'),
  compress: optional(compress, 'Compresses responses for the clients that accept it.'),
  convert: optional(convert, 'Converts request and response bodies between formats and charsets.'),
  cookies: optional(cookies, 'Rewrites the path and the domain of the cookies that the upstream sets.'),
  cors: optional(cors, 'Lets pages on other origins call. It runs first, wherever it stands in the list.'),
  followRedirects: optional(followRedirects, 'Follows the redirects that lead to a configured upstream.'),
  ipFilter: optional(ipFilter, 'Lets clients in, or keeps them out, by their address.'),
  mirror: optional(mirror, 'Sends a copy of each request to another upstream, and drops its answer.'),
  forwardAuth: optional(forwardAuth, 'Asks another service whether each request may enter.'),
  jwt: optional(jwt, 'Lets in the requests that carry a valid JSON Web Token.'),
  module: optional(userModule, 'Runs an interceptor from a file of yours.'),
  rateLimit: optional(rateLimit, 'Limits how many requests a client may make.'),
}

export const interceptors = interceptorList(interceptorKeys)
