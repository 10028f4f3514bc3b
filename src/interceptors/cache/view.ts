import type { HttpResponse } from '../../http/messages.js'
import type { CacheResult } from '../../telemetry/cache-meter.js'
import type { Clock } from '../../time/clock.js'
import { answerFrom } from './answer.js'
import type { Inquirer, Inquiry } from './inquiry.js'
import type { CacheStore, Entry } from './store.js'

/** A response, what the metric and the log call it, and the parameters of its `Cache-Status` (RFC 9211). */
export interface Served {
  response: HttpResponse
  result: CacheResult
  status: string
}

/** The upstream's store as one chain sees it, with that chain's settings. */
export interface View {
  store: CacheStore
  inquirer: Inquirer
  clock: Clock
  maxEntrySize: number
  /** 0 when it is off. */
  defaultTtl: number
}

/** The latest entry that this client may be given, fresh or not. */
export function findEntry({ store, inquirer }: View, inquiry: Inquiry): Entry | undefined {
  let latest: Entry | undefined
  for (const selector of store.selectorsOf(inquiry.resource)) {
    const entry = store.get(inquirer.variantOf(inquiry, selector))
    if (entry?.head.isOpenTo(inquiry) && entry.head.requestedAt >= (latest?.head.requestedAt ?? -Infinity))
      latest = entry
  }
  return latest
}

export function serveEntry(
  view: View,
  entry: Entry,
  { request }: Inquiry,
  result: CacheResult,
  status: string,
): Served {
  const now = view.clock.now()
  const ttl = Math.floor(entry.head.ttl(now, view.defaultTtl) / 1000)
  return { response: answerFrom(entry, request, now), result, status: `${status}; ttl=${ttl}` }
}

/** A stored answer in place of the upstream's failure, if there is one that allows it. */
export function serveDespiteFailure(view: View, inquiry: Inquiry, status: string): Served | undefined {
  const entry = findEntry(view, inquiry)
  if (!entry?.head.coversFailure(inquiry, view.clock.now(), view.defaultTtl)) return undefined
  return serveEntry(view, entry, inquiry, 'stale', `${status}; detail=stale-if-error`)
}
