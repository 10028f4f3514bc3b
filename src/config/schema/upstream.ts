import { group, switchable } from '../kinds/group.js'
import { hostField } from '../kinds/network.js'
import { defaulted, optional, required, section } from '../setting.js'
import { auth } from './auth.js'
import { breaker } from './breaker.js'
import { chainKeys } from './chain.js'
import { connectionKeys } from './connection.js'
import { ejection, health } from './health.js'
import { pool } from './pool.js'
import { balance, dns, targets } from './targets.js'

/** All that an upstream can inherit from `defaults`. */
const inheritedKeys = {
  host: defaulted(hostField, 'upstream', "The `Host` that is sent: the URL's, the client's (`preserve`), or this one."),
  pool: section(pool, 'The connections that are kept to the upstream.'),
  ...connectionKeys,
  balance: defaulted(balance, 'round-robin', 'How requests are shared out among the targets.'),
  dns: section(dns, 'How the names in `url` are looked up.'),
  health: optional(switchable(health), 'Checks each target with requests of its own. Off when absent.'),
  ejection: section(switchable(ejection), 'Rests a target whose requests keep failing.'),
  breaker: optional(switchable(breaker), 'Refuses requests for a while when too many fail. Off when absent.'),
  auth: optional(auth, 'The credentials that are sent: one of these.'),
  ...chainKeys,
}

export const defaults = group(inheritedKeys)

export const upstream = group({
  url: required(
    targets,
    'Where requests go, such as `http://127.0.0.1:3000/api` or `unix:/run/app.sock`. Its path prefixes every request.',
  ),
  ...inheritedKeys,
})
