import { exactlyOne } from '../checks/exclusive.js'
import { secret } from '../kinds/basic.js'
import { group } from '../kinds/group.js'
import { checkFieldValue } from '../kinds/http.js'
import { plainText } from '../kinds/text.js'
import { checked, optional, required, unmerged } from '../setting.js'
import { oauth2 } from './oauth2.js'

const token = secret((text) => (text.trim() === '' ? 'is empty' : checkFieldValue(text)))

// RFC 7617, 2: the first colon ends the name.
const username = plainText((text) =>
  text.includes(':') ? 'holds a colon, which a user name cannot' : checkFieldValue(text),
)

const basic = group({
  username: required(username, 'The user name.'),
  password: required(secret(checkFieldValue), 'The password.'),
})

const schemes = {
  bearer: optional(token, 'Sent as `Authorization: Bearer …`.'),
  basic: optional(basic, 'Sent as `Authorization: Basic …`.'),
  oauth2: optional(oauth2, 'Gets a bearer token by the client credentials grant, and keeps it fresh.'),
}

export const auth = unmerged(checked(group(schemes), exactlyOne(Object.keys(schemes))))
