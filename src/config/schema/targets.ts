import { choice, flag, integer } from '../kinds/basic.js'
import { list } from '../kinds/collections.js'
import { timeout } from '../kinds/duration.js'
import { group, shorthand } from '../kinds/group.js'
import { fieldNames } from '../kinds/http.js'
import { dnsServer, targetUrl } from '../kinds/network.js'
import { scalar } from '../kinds/scalar.js'
import { checked, defaulted, type Kind, optional, required, type Stated } from '../setting.js'
import { isMapping } from '../written.js'

export const target = shorthand(
  group({
    url: required(targetUrl, 'Where the target is: an `http:`, `https:` or `unix:` URL.'),
    weight: defaulted(integer(1, 1_000_000), 1, 'Its share of the requests, against the other weights.'),
    backup: defaulted(flag, false, 'Serves only when no other target can.'),
  }),
  'url',
)

export const targets = checked(list(target, { nonEmpty: true }), (entries, at) => {
  const urls = entries.map((entry) => entry?.url?.replace(/\/$/, ''))
  urls.forEach((url, index) => {
    const first = urls.indexOf(url)
    if (url !== undefined && first < index) at.child(index).report('is given twice; use weight', at.child(first))
  })
  if (entries.every((entry) => entry?.backup)) at.report('has only backups; make one an ordinary target')
})

const hashKey = scalar({
  label: 'ip, header.NAME or cookie.NAME',
  expected: 'ip, header.NAME or cookie.NAME',
  schema: { type: 'string', pattern: '^(ip|(header|cookie)\\..+)$' },
  convert: (key: string, { refuse }) =>
    fieldNames.check(key) === undefined ? key : refuse('has no valid name; use letters, digits and hyphens'),
})

const rule = choice(['round-robin', 'least-requests'])
const hashed = group({ hash: required(hashKey, 'Requests that agree in this go to the same target.') })

type Balance = 'round-robin' | 'least-requests' | { hash: string }

export const balance: Kind<Balance> = {
  label: 'round-robin, least-requests or mapping',
  schema: { anyOf: [rule.schema, hashed.schema] },
  keys: hashed.keys,
  read(written, at): Stated<Balance> | undefined {
    if (written === 'hash') return at.report('needs a key, as in { hash: ip }')
    return (isMapping(written) ? hashed : rule).read(written, at)
  },
  complete: ([stated]) => stated as Balance,
  print: (value) => value,
}

export const dns = group({
  refresh: defaulted(timeout, '30s', 'How often a name is looked up again. Each of its addresses is a target.'),
  servers: optional(list(dnsServer, { nonEmpty: true }), "The DNS servers to ask, in place of the system's resolver."),
})
