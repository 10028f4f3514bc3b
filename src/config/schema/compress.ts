import { choice } from '../kinds/basic.js'
import { list } from '../kinds/collections.js'
import { group } from '../kinds/group.js'
import { size } from '../kinds/size.js'
import { defaulted, type ValueOf } from '../setting.js'

export const compress = group({
  encodings: defaulted(
    list(choice(['br', 'gzip']), { nonEmpty: true }),
    ['br', 'gzip'],
    'The codings on offer. Of those that the client likes equally, the first is taken.',
  ),
  minSize: defaulted(size(), '1KiB', 'A smaller body is sent as it is.'),
})

export type CompressSettings = ValueOf<typeof compress>
