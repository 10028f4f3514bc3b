// Each looks for one wrong character, which is faster than matching the whole text.
const NOT_IN_TOKEN = /[^\w!#$%&'*+.^`|~-]/
const NOT_IN_VALUE = /[^\t\x20-\x7e\x80-\xff]/

/** Whether the text can be a method or a field name (RFC 9110, 5.6.2). */
export function isToken(text: string): boolean {
  return text !== '' && !NOT_IN_TOKEN.test(text)
}

/** Whether the text can be a field value (RFC 9110, 5.5) or a reason phrase (RFC 9112, 4). */
export function isFieldValue(text: string): boolean {
  return !NOT_IN_VALUE.test(text)
}
