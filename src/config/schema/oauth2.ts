import { choice, secret } from '../kinds/basic.js'
import { dictionary, list } from '../kinds/collections.js'
import { hidingCredentials } from '../kinds/credentials.js'
import { group } from '../kinds/group.js'
import { proxy } from '../kinds/proxy.js'
import { HIDDEN } from '../kinds/scalar.js'
import { plainText } from '../kinds/text.js'
import { defaulted, type Kind, optional, required, section } from '../setting.js'
import { tls } from './tls.js'

const refuseEmpty = (text: string): string | undefined => (text.trim() === '' ? 'is empty' : undefined)

function checkTokenUrl(text: string): string | undefined {
  if (!/^https?:\/\/[^/\s\\][^\s\\]*$/i.test(text) || !URL.canParse(text) || new URL(text).port === '0') {
    return 'is not a URL such as https://login.example/oauth/token'
  }
  const { username, password, hostname } = new URL(text)
  if (username || password) return 'holds credentials; move them to clientId and clientSecret'
  if (!/^(?:\[.+\]|[\w-]+(?:\.[\w-]+)*\.?)$/.test(hostname)) return 'has no valid host'
  return text.includes('#') ? 'holds a fragment, which is never sent; leave it out' : undefined
}

const url = plainText(checkTokenUrl)

const tokenUrl: Kind<string> = {
  ...url,
  label: 'URL',
  // A query may hold a key.
  print: (text, isSecret) => String(url.print(text, isSecret)).replace(/\?.*/, `?${HIDDEN}`),
}

const OWN_PARAMETERS = ['grant_type', 'scope', 'client_id', 'client_secret']

const parameters = dictionary(plainText(), {
  check: (name) => (OWN_PARAMETERS.includes(name) ? 'follows from the other keys of oauth2; leave it out' : undefined),
})

export const oauth2 = group({
  tokenUrl: required(tokenUrl, 'Where tokens are asked for.'),
  clientId: required(plainText(refuseEmpty), "The gateway's name there."),
  clientSecret: required(secret(refuseEmpty), 'Its secret.'),
  scope: section(list(plainText(refuseEmpty)), 'The scopes that are asked for.'),
  clientAuth: defaulted(choice(['basic', 'body']), 'basic', 'Sends the name and secret as Basic, or in the form.'),
  parameters: section(hidingCredentials(parameters), 'Further fields of the form, such as `audience`.'),
  tls: section(tls, "TLS to the token endpoint. The upstream's own does not apply."),
  proxy: optional(proxy, "The outbound proxy to the token endpoint. Without it, the upstream's."),
})
