import { list } from '../kinds/collections.js'
import { group } from '../kinds/group.js'
import { fieldName, requestTarget, writableFieldNames } from '../kinds/http.js'
import { upstreamName } from '../kinds/upstream-name.js'
import { checked, defaulted, required, section, type ValueOf } from '../setting.js'

const path = checked(requestTarget, (target, at) => {
  if (/[{}]/.test(target)) at.report('takes no placeholder; the service finds the request in X-Forwarded-Uri')
})

const copiedName = checked(fieldName, (name, at) => {
  const problem = writableFieldNames.check(name)
  if (problem !== undefined) at.report(`${name} ${problem}`)
})

export const forwardAuth = group({
  upstream: required(upstreamName, 'The service that decides: one of `upstreams`.'),
  path: defaulted(path, '/', 'What is asked for with GET, below the path of its URL.'),
  copyHeaders: section(list(copiedName), "Headers that are taken from the service's answer, never from the client."),
})

export type ForwardAuthSettings = ValueOf<typeof forwardAuth>
