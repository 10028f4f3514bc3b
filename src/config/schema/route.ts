import { exactlyOne } from '../checks/exclusive.js'
import { checkForwardingKeys } from '../checks/forwarding.js'
import { identifier } from '../kinds/basic.js'
import { group } from '../kinds/group.js'
import { size } from '../kinds/size.js'
import { checked, optional, section } from '../setting.js'
import { actionKeys, rewrite } from './actions.js'
import { chainKeys } from './chain.js'
import { match } from './match.js'

const ownKeys = {
  name: optional(identifier, 'Names the route in the log and in metrics. Without it, the third route is `route-3`.'),
  match: section(match, 'The requests that the route takes. Without it, all.'),
  ...actionKeys,
  rewrite: optional(rewrite, 'Changes the request line that the upstream gets.'),
  bodySize: optional(size({ off: true }), 'The largest request body, in place of `server.limits.bodySize`.'),
}

/** A route without the settings that it lays over its upstream's. */
export const bareRoute = group(ownKeys)

export const route = checked(
  checked(group({ ...ownKeys, ...chainKeys }), exactlyOne(Object.keys(actionKeys))),
  checkForwardingKeys,
)
