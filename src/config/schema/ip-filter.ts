import { list } from '../kinds/collections.js'
import { group } from '../kinds/group.js'
import { addressRange } from '../kinds/network.js'
import { checked, optional } from '../setting.js'

export const ipFilter = checked(
  group({
    allow: optional(
      list(addressRange, { nonEmpty: true }),
      'Only these may enter. Without it, all that are not denied.',
    ),
    deny: optional(list(addressRange), 'These may not enter, even if `allow` has them.'),
  }),
  (stated, at) => {
    if (Object.keys(stated).length === 0) at.report('needs allow or deny, such as allow: [10.0.0.0/8]')
  },
)
