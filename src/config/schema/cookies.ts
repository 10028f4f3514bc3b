import { group } from '../kinds/group.js'
import { plainText } from '../kinds/text.js'
import { checked, optional, required } from '../setting.js'

// RFC 6265, 4.1.1. Browsers compare a cookie's path with the request's as it is encoded.
const path = plainText((text) =>
  /^\/[!-:<-~]*$/.test(text)
    ? undefined
    : 'is not a cookie path: start it with a slash, and percent-encode semicolons, spaces and all that is not ASCII',
)

function checkDomain(text: string): string | undefined {
  if (/^\.?[\w-]+(\.[\w-]+)*$/.test(text)) return undefined
  return 'is not a domain such as shop.example: it has no scheme, port or wildcard, and is in ASCII'
}

const pathChange = group({
  from: required(path, 'The path, or its first segments, as the upstream writes it.'),
  to: required(path, 'What takes its place.'),
})

const domainChange = group({
  from: required(plainText(checkDomain), 'The domain as the upstream writes it.'),
  to: required(
    plainText((text) => (text === '' ? undefined : checkDomain(text))),
    "What takes its place. `''` removes it, which binds the cookie to the host that the client called.",
  ),
})

export const cookies = checked(
  group({
    path: optional(pathChange, "Rewrites a cookie's `Path`."),
    domain: optional(domainChange, "Rewrites a cookie's `Domain`."),
  }),
  (stated, at) => {
    if (Object.keys(stated).length === 0) at.report('needs path or domain, such as path: { from: /app, to: / }')
  },
)
