import { choice } from '../kinds/basic.js'
import { proxy } from '../kinds/proxy.js'
import { defaulted, optional, section } from '../setting.js'
import { tls } from './tls.js'

/** How a connection to a target is made. */
export const connectionKeys = {
  protocol: defaulted(
    choice(['http1', 'http2', 'auto']),
    'http1',
    '`http2` is h2c for an `http:` URL. `auto` lets an `https:` upstream choose, and is `http1` for others.',
  ),
  tls: section(tls, 'How an `https:` upstream is verified, and the certificate that it is shown.'),
  proxy: optional(proxy, 'The outbound proxy, with its credentials. `env` reads HTTP_PROXY, HTTPS_PROXY and NO_PROXY.'),
}
