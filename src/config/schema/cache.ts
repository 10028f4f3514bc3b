import { duration } from '../kinds/duration.js'
import { group } from '../kinds/group.js'
import { size } from '../kinds/size.js'
import { defaulted } from '../setting.js'

export const cache = group({
  maxSize: defaulted(
    size({ min: 4096 }),
    '64MiB',
    "The memory of the upstream's one store. If its routes name several sizes, it has the largest.",
  ),
  maxEntrySize: defaulted(size({ max: 2 ** 30 }), '1MiB', 'The largest body that is stored.'),
  defaultTtl: defaulted(
    duration({ off: true, maxDays: 365 }),
    'off',
    'How long a response stays fresh when the upstream does not say.',
  ),
})
