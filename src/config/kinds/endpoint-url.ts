import type { Kind } from '../setting.js'
import { HIDDEN } from './scalar.js'
import { plainText } from './text.js'

/** A URL that the gateway calls on its own behalf. `forCredentials` says what to do with a user name in it. */
export function endpointUrl(example: string, forCredentials: string): Kind<string> {
  const url = plainText((text) => {
    if (!/^https?:\/\/[^/\s\\][^\s\\]*$/i.test(text) || !URL.canParse(text) || new URL(text).port === '0') {
      return `is not a URL such as ${example}`
    }
    const { username, password, hostname } = new URL(text)
    if (username || password) return `holds credentials; ${forCredentials}`
    if (!/^(?:\[.+\]|[\w-]+(?:\.[\w-]+)*\.?)$/.test(hostname)) return 'has no valid host'
    return text.includes('#') ? 'holds a fragment, which is never sent; leave it out' : undefined
  })
  return {
    ...url,
    label: 'URL',
    // A query may hold a key.
    print: (text, isSecret) => String(url.print(text, isSecret)).replace(/\?.*/, `?${HIDDEN}`),
  }
}
