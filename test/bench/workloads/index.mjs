import { builds, sluice } from '../peers/sluice.mjs'
import { REQUESTS } from '../requests.mjs'
import { EDGE_WORKLOADS } from './edge.mjs'
import { idleConnections } from './idle-connections.mjs'
import { kubernetes } from './kubernetes.mjs'
import { latency } from './latency.mjs'
import { library } from './library.mjs'
import { overload } from './overload.mjs'
import { rest } from './rest.mjs'
import { scrape } from './scrape.mjs'
import { throughput } from './throughput.mjs'
import { transfer } from './transfer.mjs'
import { waking } from './waking.mjs'

const LOGGING = { accessLog: true }
const MANY_ROUTES = { routes: 10_000 }

/** Compares this build with and without a feature or, given baselines, all the builds with it. */
function featureCost(bench, title, settings, withAndWithout) {
  const peers = bench.baselines.length > 0 ? builds(bench.baselines, settings) : withAndWithout
  return throughput({ ...bench, peers }, `GET, 1 KiB, ${title}`, REQUESTS.small)
}

/** Each takes the options, `folder`, `upstreamPort`, `start(proxy, upstreamPort?)` and `startUpstream(server)`, and prints a table. */
export const WORKLOADS = {
  'get-1k': (bench) => throughput(bench, 'GET, 1 KiB', REQUESTS.small),
  'get-100k': (bench) => throughput(bench, 'GET, 100 KiB', REQUESTS.large),
  'post-1k': (bench) => throughput(bench, 'POST, 1 KiB', REQUESTS.post),
  'access-log': (bench) =>
    featureCost(bench, 'access log', LOGGING, [sluice('Access log on', LOGGING), sluice('Access log off')]),
  routes: (bench) =>
    featureCost(bench, 'many routes', MANY_ROUTES, [
      sluice('10,000 routes', MANY_ROUTES),
      sluice('10 routes', { routes: 10 }),
    ]),
  ...EDGE_WORKLOADS,
  latency,
  waking,
  rest,
  overload,
  transfer,
  idle: idleConnections,
  library,
  kubernetes,
  scrape,
}
