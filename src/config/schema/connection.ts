import { section } from '../setting.js'
import { tls } from './tls.js'

/** How a connection to a target is made. */
export const connectionKeys = {
  tls: section(tls, 'How an `https:` upstream is verified, and the certificate that it is shown.'),
}
