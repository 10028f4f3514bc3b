import type { Http2Session } from 'node:http2'

/** What a session keeps under the private symbol of this description, if this release of Node has it. */
export function internalOf<T>(session: Http2Session, name: string): T | undefined {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === name)
  return key && Reflect.get(session, key)
}
