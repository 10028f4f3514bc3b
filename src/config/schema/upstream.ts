import { group } from '../kinds/group.js'
import { hostField, httpUrl } from '../kinds/network.js'
import { defaulted, optional, required, section } from '../setting.js'
import { auth } from './auth.js'
import { breaker } from './breaker.js'
import { chainKeys } from './chain.js'
import { connectionKeys } from './connection.js'
import { pool } from './pool.js'

/** All that an upstream can inherit from `defaults`. */
const inheritedKeys = {
  host: defaulted(hostField, 'upstream', "The `Host` that is sent: the URL's, the client's (`preserve`), or this one."),
  pool: section(pool, 'The connections that are kept to the upstream.'),
  ...connectionKeys,
  breaker: optional(breaker, 'Refuses requests for a while when too many fail. Off when absent.'),
  auth: optional(auth, 'The credentials that are sent: one of these.'),
  ...chainKeys,
}

export const defaults = group(inheritedKeys)

export const upstream = group({
  url: required(httpUrl, 'Where requests go, such as `http://127.0.0.1:3000/api`. Its path prefixes every request.'),
  ...inheritedKeys,
})
