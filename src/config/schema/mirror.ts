import { decimal } from '../kinds/basic.js'
import { group } from '../kinds/group.js'
import { size } from '../kinds/size.js'
import { upstreamName } from '../kinds/upstream-name.js'
import { defaulted, required, type ValueOf } from '../setting.js'

export const mirror = group({
  upstream: required(upstreamName, 'Where the copies go.'),
  sample: defaulted(decimal(0, 1), 1, 'The share of the requests that is copied, chosen at random.'),
  maxSize: defaulted(size({ max: 2 ** 30 }), '1MiB', 'A request with a larger body is not copied.'),
})

export type MirrorSettings = ValueOf<typeof mirror>
