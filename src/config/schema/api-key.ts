import { secret } from '../kinds/basic.js'
import { list } from '../kinds/collections.js'
import { group } from '../kinds/group.js'
import { checkFieldValue, fieldName, writableFieldNames } from '../kinds/http.js'
import { checked, defaulted, required, type ValueOf } from '../setting.js'

function checkKey(key: string): string | undefined {
  if (key.trim() === '') return 'is empty'
  return key.trim() === key ? checkFieldValue(key) : 'starts or ends with white space, which a header cannot'
}

const header = checked(fieldName, (name, at) => {
  if (writableFieldNames.check(name) !== undefined) at.report(`${name} is the server's own, so cannot hold a key`)
})

export const apiKey = group({
  header: defaulted(header, 'x-api-key', 'The header that holds the key.'),
  keys: required(list(secret(checkKey), { nonEmpty: true }), 'The keys that are let in.'),
})

export type ApiKeySettings = ValueOf<typeof apiKey>
