import { list } from '../kinds/collections.js'
import { group, switchable } from '../kinds/group.js'
import { optional, section } from '../setting.js'
import { cache } from './cache.js'
import { errorRule } from './errors.js'
import { headers, query } from './fields.js'
import { interceptors } from './interceptors.js'
import { retry } from './retry.js'
import { timeouts } from './timeouts.js'

/** The settings that `defaults`, an upstream and a route can all have. */
export const chainKeys = {
  timeouts: section(timeouts, 'How long the gateway waits for the upstream.'),
  retry: section(retry, 'When a failed request is sent again.'),
  headers: section(headers, 'Changes to the headers.'),
  query: section(query, 'Changes to the query that the upstream gets.'),
  errors: section(list(errorRule, { joined: true }), 'Rules that map failures. The first that fits wins.'),
  cache: optional(switchable(cache), 'Answers from memory what the upstream allows to be shared. Off when absent.'),
  interceptors: section(interceptors, "Run in order: the route's, those of `defaults`, then the upstream's."),
}

export const chain = group(chainKeys)
