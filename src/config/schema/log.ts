import { choice, flag } from '../kinds/basic.js'
import { group } from '../kinds/group.js'
import { defaulted } from '../setting.js'

const level = choice(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'])

export const log = group({
  level: defaulted(level, 'info', 'The least severe level that is written.'),
  access: defaulted(flag, true, 'Writes one line for each request.'),
})
