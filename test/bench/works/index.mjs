import { sluice } from '../peers/sluice.mjs'
import { REQUESTS } from '../requests.mjs'
import { idleConnections } from './idle-connections.mjs'
import { latency } from './latency.mjs'
import { throughput } from './throughput.mjs'
import { transfer } from './transfer.mjs'

const LOGGING = [sluice('Access log on', { accessLog: true }), sluice('Access log off')]
const ROUTE_TABLES = [sluice('10,000 routes', { routes: 10_000 }), sluice('10 routes', { routes: 10 })]

/** Each takes the options and `start(proxy, upstreamPort?)`, and prints a table. */
export const WORKS = {
  'get-1k': (bench) => throughput(bench, 'GET, 1 KiB', REQUESTS.small),
  'get-100k': (bench) => throughput(bench, 'GET, 100 KiB', REQUESTS.large),
  'post-1k': (bench) => throughput(bench, 'POST, 1 KiB', REQUESTS.post),
  'access-log': (bench) => throughput({ ...bench, peers: LOGGING }, 'GET, 1 KiB', REQUESTS.small),
  routes: (bench) => throughput({ ...bench, peers: ROUTE_TABLES }, 'GET, 1 KiB', REQUESTS.small),
  latency,
  transfer,
  idle: idleConnections,
}
