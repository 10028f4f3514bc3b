/** Fields that describe one connection, not the message (RFC 9110, 7.6.1). */
const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
])

export function isHopByHop(lowerName: string): boolean {
  return HOP_BY_HOP.has(lowerName)
}

/** The members of a comma-separated field value, in lower case. */
export function tokensOf(value: string | undefined): string[] {
  if (value === undefined) return []
  return value
    .split(',')
    .map((token) => token.trim().toLowerCase())
    .filter((token) => token !== '')
}

const NONE: readonly string[] = []

/** The further fields that a `Connection` value declares hop-by-hop. */
export function namedByConnection(value: string | undefined): readonly string[] {
  if (value === undefined || value === 'keep-alive' || value === 'close') return NONE
  return tokensOf(value)
}
