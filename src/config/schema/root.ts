import { checkName } from '../kinds/basic.js'
import { dictionary, list } from '../kinds/collections.js'
import { group, switchable } from '../kinds/group.js'
import { optional, type Stated, section, type ValueOf } from '../setting.js'
import { admin } from './admin.js'
import { log } from './log.js'
import { redis } from './redis.js'
import { route } from './route.js'
import { server } from './server.js'
import { test } from './tests.js'
import { tracing } from './tracing.js'
import { defaults, upstream } from './upstream.js'

const processKeys = {
  server: section(server, 'The side that clients see.'),
  admin: section(switchable(admin), 'The listener for metrics and probes; `off` has none.'),
  log: section(log, 'What is logged.'),
  tracing: optional(tracing, 'Sends OpenTelemetry spans to a collector. Off when absent.'),
  redis: optional(redis, 'Shares the counts of `rateLimit` between replicas.'),
}

/** The sections that stand alone: nothing is merged into them. */
export const processSections = group(processKeys)

export const root = group({
  ...processKeys,
  defaults: section(defaults, 'Settings for every upstream that does not have its own.'),
  upstreams: section(dictionary(upstream, { check: checkName }), 'The services behind the gateway, by name.'),
  routes: section(list(route), 'What is done with which request. The most specific route wins.'),
  tests: section(list(test), 'Requests, and what must become of them. `sluice check` runs these.'),
})

export type StatedConfig = Stated<ValueOf<typeof root>>

/** Top-level keys that are passed over: an editor's `$schema`, and `x-…` to hold YAML anchors. */
export const IGNORED_KEY = /^(\$schema$|x-)/
