import { integer } from '../kinds/basic.js'
import { group } from '../kinds/group.js'
import { defaulted } from '../setting.js'

export const followRedirects = group({
  max: defaulted(integer(1, 100), 5, 'How many redirects one request may follow. One more is a `bad_response`.'),
})
