import { scalar } from './scalar.js'

const PARTS = /^([a-z][a-z\d+.-]*):\/\/(\*\.)?([^\s/\\?#@*]+)\/?$/i

/** A page's origin, kept as a browser writes it: lower case, in Punycode, and without the scheme's own port. */
export const originPattern = scalar({
  label: 'origin',
  expected: 'an origin such as https://shop.test',
  schema: { type: 'string' },
  convert(written: string, { refuse }) {
    if (written === '*') return written
    if (written === 'null')
      return refuse('is an origin that any page can take on, in a sandboxed frame; name real ones')
    const [, scheme, wildcard = '', authority] = PARTS.exec(written) ?? []
    if (scheme === undefined || !URL.canParse(`${scheme}://${authority}`)) {
      return refuse(
        'is not an origin; give a scheme and a host with no path, as in https://shop.test or https://*.shop.test',
      )
    }
    const { protocol, host } = new URL(`${scheme}://${authority}`)
    return `${protocol}//${wildcard}${host.toLowerCase()}`
  },
})
