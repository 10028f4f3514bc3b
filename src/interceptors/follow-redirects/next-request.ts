import { HeaderList } from '../../http/header-list.js'

export const REDIRECTS: ReadonlySet<number> = new Set([301, 302, 303, 307, 308])

/** RFC 9110, 15.4: the fields that go with a body. */
const OF_THE_BODY = /^(?:content-.*|(?:repr-)?digest|last-modified|trailer)$/i

/** Any field may hold a key, so this names those that another origin may see, and not those that it may not. */
const HARMLESS = new RegExp(
  `^(?:${[
    'accept|accept-(?:charset|encoding|language)|user-agent|prefer|te',
    'content-(?:type|encoding|language|disposition|range|digest|md5)|idempotency-key',
    'range|if-(?:range|match|none-match|modified-since|unmodified-since)|cache-control|pragma|last-event-id',
    'forwarded|x-forwarded-(?:for|proto|host)|x-request-id|cdn-loop|traceparent|tracestate',
  ].join('|')})$`,
  'i',
)

/** Whether the redirect asks for a plain GET, as browsers take it (RFC 9110, 15.4.2 to 15.4.4). */
export function becomesGet(status: number, method: string): boolean {
  return status === 303 ? method !== 'HEAD' : status <= 302 && method === 'POST'
}

export const withoutBodyFields = (headers: HeaderList): HeaderList => only(headers, (name) => !OF_THE_BODY.test(name))
export const withoutCredentials = (headers: HeaderList): HeaderList => only(headers, (name) => HARMLESS.test(name))

function only(headers: HeaderList, keeps: (name: string) => boolean): HeaderList {
  return new HeaderList([...headers].filter(([name]) => keeps(name)).flat())
}
