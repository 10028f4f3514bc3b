import { isUtf8 } from 'node:buffer'
import { GatewayError } from '../../http/gateway-error.js'
import type { Interceptor } from '../../http/messages.js'
import { toWire } from '../../http/percent-encoding.js'
import { admit, aliasRemover } from '../admission.js'
import type { LateContext } from '../lazy-code.js'
import { Accounts, type Credentials } from './accounts.js'
import { HashQueue } from './hash-queue.js'
import { parseHtpasswd } from './htpasswd.js'
import type { BasicAuthSettings } from './settings.js'
import { verifyOnThread } from './thread.js'

const BASIC = /^basic(?: +|$)/i
const BASE64 = /^[A-Za-z\d+/]+={0,2}$/
/** apr1 takes longer for a longer password. `htpasswd` itself accepts 255 bytes. */
const MAX_CREDENTIAL_BYTES = 1024

/** One for the process, as there is one thread. */
const queue = new HashQueue(verifyOnThread)

export function createBasicAuth({ users, file = '', realm }: BasicAuthSettings, { keep }: LateContext): Interceptor {
  const accounts = keep(() => new Accounts(new Map([...Object.entries(users), ...parseHtpasswd(file).users]), queue))
  const headers = { 'www-authenticate': `Basic realm="${toWire(realm).replace(/["\\]/g, '\\$&')}", charset="UTF-8"` }
  const refusal = (detail: string, cause?: string) => new GatewayError('unauthorized', { detail, cause, headers })
  const removeAliases = aliasRemover('authorization')

  return async (request, next) => {
    const [field = '', ...others] = request.headers.getAll('authorization')
    if (others.length > 0) throw refusal('The request has more than one Authorization field.')
    if (!BASIC.test(field)) throw refusal('The request has no user name and password.')
    const credentials = decode(field.replace(BASIC, ''))
    if (credentials === undefined) throw refusal('The Basic credentials are malformed.')
    if (!(await accounts.accepts(credentials, request))) {
      // The name is not logged: people type their password there by mistake.
      const cause = accounts.has(credentials.user) ? 'the password is wrong' : 'the user is not known'
      throw refusal('The user name or the password is wrong.', cause)
    }
    request.cancellation.throwIfCancelled()
    admit(request)
    removeAliases(request)
    request.context.user = credentials.user
    return next(request)
  }
}

function decode(token: string): Credentials | undefined {
  // Node's decoder skips characters that are not base64, where the upstream's might read another user's name.
  if (!BASE64.test(token)) return undefined
  const bytes = Buffer.from(token, 'base64')
  // bcrypt ends a password with a NUL and repeats it, so "a\0a" would pass for "a".
  if (bytes.length > MAX_CREDENTIAL_BYTES || bytes.includes(0)) return undefined
  // Some clients send Latin-1, whatever the challenge asks for.
  const text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1')
  const colon = text.indexOf(':')
  return colon < 0 ? undefined : { user: text.slice(0, colon), password: text.slice(colon + 1) }
}
