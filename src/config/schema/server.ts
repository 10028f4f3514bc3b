import { limit } from '../kinds/basic.js'
import { list } from '../kinds/collections.js'
import { duration, timeout } from '../kinds/duration.js'
import { group } from '../kinds/group.js'
import { addressRange } from '../kinds/network.js'
import { size } from '../kinds/size.js'
import { workerCount } from '../kinds/workers.js'
import { defaulted, section } from '../setting.js'
import { listener } from './listener.js'

const limits = group({
  headerSize: defaulted(size({ min: 1024, max: 2 ** 24 }), '64KiB', 'The largest head of a request or a response.'),
  bodySize: defaulted(size({ off: true }), '4GiB', 'The largest request body.'),
  connections: defaulted(limit(1), 16384, 'The most client connections that are open at once.'),
  streams: defaulted(limit(1), 100, 'The most requests that run at once on one HTTP/2 connection.'),
})

const timeouts = group({
  headers: defaulted(timeout, '30s', 'How long a client may take to send a request head.'),
  idle: defaulted(timeout, '75s', 'How long a client connection stays open between requests.'),
  stall: defaulted(timeout, '60s', 'How long a client may stop sending its body or reading the response.'),
})

const shutdown = group({
  delay: defaulted(duration({ zero: true }), '0s', 'How long requests are still taken after `/readyz` begins to fail.'),
  grace: defaulted(
    duration({ off: true, zero: true }),
    '25s',
    'How long running requests get to finish, after the delay.',
  ),
})

export const server = group({
  listen: defaulted(list(listener, { nonEmpty: true }), 8080, 'Where clients connect.'),
  workers: defaulted(workerCount, 1, 'How many processes serve requests; `auto` is one for each CPU.'),
  trustedProxies: section(list(addressRange), 'The peers whose `X-Forwarded-*` and `Forwarded` are believed.'),
  limits: section(limits, 'What a client may ask of the gateway.'),
  timeouts: section(timeouts, 'How long the gateway waits for a client.'),
  shutdown: section(shutdown, 'What happens on SIGTERM and SIGINT.'),
})
