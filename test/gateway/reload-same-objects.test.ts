// A source such as Kubernetes hands over configs whose unchanged routes and upstreams are the same objects.
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { heapLive } from '../../src/config/heap.js'
import { buildRouting } from '../../src/gateway/build-routing.js'
import { LiveRouting } from '../../src/gateway/routing.js'
import { silentLog } from '../../src/telemetry/log.js'
import { ResourceRegistry } from '../../src/template/resource-registry.js'
import { systemClock } from '../../src/time/clock.js'
import { atOnce } from '../../src/time/steps.js'
import { resolveForTest, startGateway } from '../support/gateway.js'
import { tempFolder } from '../support/temp-folder.js'
import { unusedPort, upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'

const route = (name: string, rest = {}) => ({ name, match: { prefix: `/${name}` }, upstream: 'app', ...rest })

/** `serve` reloads with these of the routes, and with any upstreams in place of the config's. */
async function startWithParts(t, written) {
  const whole = resolveForTest(written)
  const gateway = await startGateway(t, { routes: [{ respond: { status: 204 } }] })
  const serve = (names: string[], upstreams = whole.upstreams) => {
    const routes = names.map((name) => whole.routes.find((each) => each.name === name))
    return gateway.reloadWith(async () => ({ ...whole, routes, upstreams }))
  }
  return { ...gateway, whole, serve }
}

t.test('chains are taken over, and an earlier config is not held in memory', async (t) => {
  const config = resolveForTest({ upstreams: { app: { url: 'http://127.0.0.1:1' } }, routes: [route('a')] })
  const dependencies = { clock: systemClock, log: console, maxHeaderSize: 1024 }
  let routing = atOnce(buildRouting(config, dependencies))
  const { execute } = routing.templates.get('app')
  const first = [new WeakRef(routing.templates), new WeakRef(routing.resources)]
  routing = atOnce(buildRouting(config, dependencies, new ResourceRegistry(routing.resources)))
  t.equal(routing.templates.get('app').execute, execute)
  // A `WeakRef` holds its target until the turn ends.
  await nextTurn()
  heapLive()
  t.same(
    first.map((ref) => ref.deref() === undefined),
    [true, true],
  )
  const traced = atOnce(buildRouting({ ...config, tracing: {} }, dependencies, new ResourceRegistry(routing.resources)))
  t.not(traced.templates.get('app').execute, execute, 'tracing changes a chain')
})

t.test('routes that come one by one hold none of the configs that they came with', async (t) => {
  const routes = ['a', 'b', 'c'].map((name) => route(name, { interceptors: [{ ipFilter: { deny: ['192.0.2.1'] } }] }))
  const whole = resolveForTest({ upstreams: { app: { url: 'http://127.0.0.1:1' } }, routes })
  const dependencies = { clock: systemClock, log: console, maxHeaderSize: 1024 }
  let routing: ReturnType<typeof build> | undefined
  function build(count: number) {
    const config = { ...whole, routes: whole.routes.slice(0, count) }
    const next = atOnce(buildRouting(config, dependencies, new ResourceRegistry(routing?.resources), routing))
    atOnce(next.resources.goLive())
    return next
  }
  const held = [1, 2, 3].map((count) => {
    routing = build(count)
    return [routing.router, routing.templates, routing.resources].map((part) => new WeakRef(part))
  })
  await nextTurn()
  heapLive()
  t.same(
    held.map((refs) => refs.filter((ref) => ref.deref() !== undefined).length),
    [0, 0, 3],
  )
  await routing.resources.close()
})

const NOWHERE = 'http://127.0.0.1:1'
const passing = join(tempFolder(t, { 'a.mjs': 'export default () => (request, next) => next(request)' }), 'a.mjs')

for (const [name, settings] of Object.entries({
  'the metrics': {},
  'a token source': { auth: { oauth2: { tokenUrl: NOWHERE, clientId: 'id', clientSecret: 'secret' } } },
  'a key set': { interceptors: [{ jwt: { jwksUrl: NOWHERE, issuer: 'a', audience: 'b' } }] },
  'a module': { interceptors: [{ module: passing }] },
})) {
  t.test(`no earlier config is held in memory by ${name}`, async (t) => {
    const whole = resolveForTest({
      upstreams: Object.fromEntries(['app', 'b', 'c', 'd'].map((name) => [name, { url: NOWHERE, ...settings }])),
      routes: [route('a')],
    })
    const metrics = { track: (tracked) => Object.assign(metrics, { tracked }) }
    const routing = new LiveRouting({ clock: systemClock, log: silentLog, maxHeaderSize: 1024 }, metrics)
    t.teardown(() => routing.close())
    const held = []
    async function serve(count: number) {
      const upstreams = Object.fromEntries(Object.entries(whole.upstreams).slice(0, count))
      await (await routing.prepare({ ...whole, upstreams })).commit()
      held.push(new WeakRef(routing.templates))
    }
    for (const count of [1, 2, 3, 4]) await serve(count)
    await nextTurn()
    heapLive()
    t.same(
      held.map((ref) => ref.deref() !== undefined),
      [false, false, false, true],
    )
  })
}

t.test('a pool outlives reloads, even a failed one, until its upstream is removed', async (t) => {
  const app = await upstream(t)
  const module = join(tempFolder(t, { 'broken.mjs': 'throw new Error("broken")' }), 'broken.mjs')
  const routes = [route('a'), route('broken', { interceptors: [{ module }] })]
  const { request, serve } = await startWithParts(t, { upstreams: { app: { url: app.url } }, routes })
  for (let round = 0; round < 3; round++) {
    await serve(['a'])
    await t.rejects(serve(['broken', 'a']), /broken/)
    t.equal((await request('/a')).status, 200)
  }
  t.equal(app.connections.length, 1)
  await serve([], {})
  await until('the pool has closed', () => app.closed.length === 1)
  await serve(['a'])
  for (const _ of [1, 2]) t.equal((await request('/a')).status, 200)
  t.equal(app.connections.length, 2, 'it comes back with a pool that keeps connections')
})

t.test("a route that stays does not hold what its upstream's earlier settings needed", async (t) => {
  const app = await upstream(t)
  const issuer = await upstream(t, (_, response) =>
    response.setHeader('content-type', 'application/json').end('{"access_token":"a","token_type":"Bearer"}'),
  )
  const written = (more = {}) => ({ upstreams: { app: { url: app.url, ...more } }, routes: [route('a')] })
  const oauth2 = { tokenUrl: issuer.url, clientId: 'id', clientSecret: 'secret' }
  const { request, serve } = await startWithParts(t, written({ auth: { oauth2 } }))
  await serve(['a'])
  t.equal((await request('/a')).status, 200)
  await serve(['a'], resolveForTest(written()).upstreams)
  await t.resolves(until('the connection for tokens has closed', () => issuer.closed.length === 1))
})

t.test('a route that stays follows its new place, and the guards and caches of new routes', async (t) => {
  const app = await upstream(t, (_, response) => response.setHeader('cache-control', 'max-age=600').end())
  const routes = [
    route('all', { match: {} }),
    route('twin', { match: {}, headers: { response: { set: { 'x-twin': '1' } } } }),
    route('admin', { interceptors: [{ ipFilter: { allow: ['192.0.2.1'] } }] }),
    route('cached', { match: { prefix: '/cached', methods: ['GET'] }, cache: {} }),
  ]
  const { request, serve } = await startWithParts(t, { upstreams: { app: { url: app.url } }, routes })
  await serve(['all', 'twin'])
  t.equal((await request('/ADMIN')).headers['x-twin'], undefined)
  await serve(['admin', 'twin', 'all'])
  t.equal((await request('/')).headers['x-twin'], '1')
  t.equal((await request('/ADMIN')).status, 400)
  t.equal((await request('/x', { method: 'MOVE', headers: { destination: '/admin/x' } })).status, 403)

  await serve(['twin', 'cached'])
  const before = app.requests.length
  for (const method of ['GET', 'GET', 'DELETE', 'GET']) await request('/cached', { method })
  t.same(
    app.requests.all.slice(before).map(({ method }) => method),
    ['GET', 'DELETE', 'GET'],
  )
})

t.test("an interceptor and a fallback that stay call the new config's upstream", async (t) => {
  const [app, allows] = [await upstream(t), await upstream(t)]
  const denies = await upstream(t, (_, response) => response.writeHead(403).end())
  const dead = `http://127.0.0.1:${await unusedPort()}`
  const written = ({ url }) => ({
    upstreams: { app: { url: app.url }, auth: { url }, dead: { url: dead } },
    routes: [
      route('a', { interceptors: [{ forwardAuth: { upstream: 'auth' } }] }),
      route('b', { upstream: 'dead', errors: [{ when: { code: 'connect_failed' }, upstream: 'auth' }] }),
    ],
  })
  const { request, serve, whole } = await startWithParts(t, written(allows))
  await serve(['a', 'b'])
  for (const path of ['/a', '/b']) t.equal((await request(path)).status, 200)
  await serve(['a', 'b'], { ...whole.upstreams, auth: resolveForTest(written(denies)).upstreams.auth })
  for (const path of ['/a', '/b']) t.equal((await request(path)).status, 403)
})
