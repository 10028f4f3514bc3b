import { HIDDEN, type Input, scalar } from './scalar.js'

export interface ProxySettings {
  source: 'url' | 'env' | 'off'
  /** The proxy's URL for `http:` targets, with its credentials. */
  http?: string | undefined
  https?: string | undefined
  /** The entries of NO_PROXY. */
  except: string[]
}

export const proxy = scalar({
  label: 'URL, env or off',
  expected: 'a URL such as http://user:secret@127.0.0.1:3128, env or off',
  schema: { type: 'string', pattern: '^(env$|off$|[Hh][Tt][Tt][Pp][Ss]?://[^/])' },
  confidential: true,
  convert(text: string, input): ProxySettings | undefined {
    if (text === 'off') return { source: 'off', except: [] }
    if (text === 'env') return fromEnvironment(input)
    const problem = checkUrl(text)
    return problem === undefined ? { source: 'url', http: text, https: text, except: [] } : input.refuse(problem)
  },
  print({ source, http = '' }) {
    if (source !== 'url') return source
    const { protocol, username, password, host } = new URL(http)
    return `${protocol}//${username || password ? `${HIDDEN}@` : ''}${host}`
  },
})

function fromEnvironment({ at }: Input): ProxySettings | undefined {
  const { env } = at.reading
  const spelling = (name: string): string => (env[name] ? name : name.toUpperCase())
  const except = env[spelling('no_proxy')]?.match(/[^\s,]+/g) ?? []
  const settings: ProxySettings = { source: 'env', except }
  for (const scheme of ['http', 'https'] as const) {
    const name = spelling(`${scheme}_proxy`)
    const text = env[name]?.trim()
    if (!text) continue
    const url = text.includes('://') ? text : `http://${text}`
    const problem = checkUrl(url)
    if (problem !== undefined) return at.report(`the environment variable ${name} ${problem}`)
    settings[scheme] = url
  }
  return settings
}

const ESCAPE_HINT = 'in credentials, write / ? # as %2F %3F %23'

function checkUrl(text: string): string | undefined {
  if (!/^https?:\/\//i.test(text)) return 'must start with http:// or https://; no other kind of proxy is supported'
  if (/[\s\\]/.test(text)) return 'holds a space, a line break or a backslash; write %20 for a space'
  if (!URL.canParse(text)) return `has no valid host and port; ${ESCAPE_HINT}`
  const { pathname, search, hash, port } = new URL(text)
  if (pathname !== '/' || search || hash) return `must end with the proxy's host and port; ${ESCAPE_HINT}`
  return port === '0' ? 'has the port 0, which nothing listens on' : undefined
}
