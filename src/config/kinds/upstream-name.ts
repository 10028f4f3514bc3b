import { suggestion } from '../suggest.js'
import { isMapping, memberOf } from '../written.js'
import { scalar } from './scalar.js'

/** Each suggestion looks at every upstream, so a config full of mistakes gets only the first ones. */
const MAX_SUGGESTIONS = 100

/** A reference to one of `upstreams`. */
export const upstreamName = scalar({
  label: 'upstream name',
  expected: 'the name of an upstream',
  schema: { type: 'string' },
  convert(name: string, { at, refuse }) {
    const upstreams = memberOf(at.reading.written, 'upstreams') ?? {}
    // When `upstreams` itself is malformed, that is the one problem to report.
    if (!isMapping(upstreams) || Object.hasOwn(upstreams, name)) return name
    if (name.includes('://'))
      return at.report('takes a name, not a URL; define the URL under upstreams and name it here')
    const names = at.reading.findings.length < MAX_SUGGESTIONS ? Object.keys(upstreams) : []
    return refuse(`is not an upstream; ${names.length > 0 ? suggestion(name, names) : 'define it under upstreams'}`)
  },
})
