import { timeout } from '../kinds/duration.js'
import { group } from '../kinds/group.js'
import { defaulted } from '../setting.js'

export const timeouts = group({
  acquire: defaulted(timeout, '2s', 'Waiting for a pooled connection.'),
  connect: defaulted(timeout, '5s', 'Opening a connection: DNS, TCP and TLS.'),
  write: defaulted(timeout, '60s', 'The upstream takes none of the request.'),
  read: defaulted(timeout, '60s', 'The upstream sends nothing, once the request is sent.'),
  total: defaulted(timeout, 'off', 'All attempts and the response body together.'),
  stream: defaulted(timeout, '1h', 'Silence on an event stream or an upgraded socket; replaces `read` and `total`.'),
})
