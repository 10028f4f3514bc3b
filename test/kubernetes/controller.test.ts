import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { urlOf } from '../../src/gateway/address-url.js'
import { FRAGILE_MODULE } from '../cluster/support.js'
import { request } from '../support/client.js'
import { FakeClock } from '../support/fake-clock.js'
import { startGateway } from '../support/gateway.js'
import { tempFolder } from '../support/temp-folder.js'
import { unusedPort, upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'
import { pathOf } from './api-server.js'
import {
  CONTROLLER,
  gateway,
  gatewayClass,
  namespace,
  parentRef,
  route,
  service,
  slice,
  summaryOf,
} from './manifests.js'
import { mockApi } from './mock-api.js'

async function cluster(t, objects: object[] = []) {
  const app = await upstream(t)
  const endpoints = slice('shop/orders', { http: app.port }, ['127.0.0.1'])
  const api = await mockApi(t, [namespace('shop'), gatewayClass(), gateway(80), service(), endpoints, ...objects])
  const writesTo = (object) =>
    api.writes.all.filter(({ path, status }) => status === 200 && path === `${pathOf(object)}/status`).length
  /** Adds a route and waits for its status, by when earlier changes have been dealt with. */
  async function add(name: string) {
    api.apply(route(name))
    await until(`${name} has a status`, () => api.get(route(name)).status)
  }
  return { api, writesTo, add }
}

const configFor = ({ kubeconfig }, kubernetes: object = {}) => ({
  kubernetes: { kubeconfig, gateway: 'shop/edge', address: '127.0.0.1', ports: { 80: 0 }, ...kubernetes },
})

/** Asks the Gateway's first listener, which comes after the file's. */
async function statusOf({ gateway }, path: string) {
  const address = await until('the Gateway listens', () => gateway.addresses[1])
  return (await request(urlOf(address), { path })).status
}

t.test('nothing is served or written until every kind has been listed', async (t) => {
  const { api } = await cluster(t, [route('a')])
  api.refuse = (_, path) => (path.endsWith('/secrets') ? 403 : undefined)
  const sluice = await startGateway(t, configFor(api))
  await until('the other ten are watched', () => api.watches.size === 10)
  t.equal((await sluice.admin('/readyz')).status, 503)
  t.equal(sluice.gateway.addresses.length, 1)
  t.equal(api.writes.length, 0)
  api.refuse = () => undefined
  await until('it is ready', async () => (await sluice.admin('/readyz')).status === 200)
  t.equal(await statusOf(sluice, '/a'), 200)
})

t.test('changes that come together make one reload, and writing a status makes none', async (t) => {
  const { api, add } = await cluster(t)
  const sluice = await startGateway(t, configFor(api))
  const reloads = () => sluice.logs.all.filter(({ msg }) => msg === 'config reloaded').length
  await add('first')
  const before = reloads()
  const routes = Array.from({ length: 30 }, (_, index) => route(`r${index}`))
  for (const each of routes) api.apply(each)
  await until('all have a status', () => routes.every((each) => api.get(each).status))
  t.ok(reloads() - before < 5, `${reloads() - before} reloads`)
  t.equal(await statusOf(sluice, '/r29'), 200, 'a route serves by the time that its status says so')
})

t.test("replicas write each status once, and keep others' entries", async (t) => {
  const conditions = [{ type: 'Accepted', status: 'False', reason: 'Theirs', message: '' }]
  const others = [
    { parentRef: parentRef('edge'), controllerName: 'example.net/other', conditions },
    { parentRef: parentRef('inner'), controllerName: CONTROLLER, conditions },
  ]
  const shared = route('a', ['edge', 'inner'])
  const { api, writesTo, add } = await cluster(t, [{ ...shared, status: { parents: others } }])
  api.setStatus(gateway(), { conditions: [{ type: 'example.net/Billed', status: 'True', reason: 'Paid' }] })
  const replicas = await Promise.all([1, 2].map(() => startGateway(t, configFor(api))))
  for (const { logs } of replicas) await logs.find(({ msg }) => msg === 'synced with Kubernetes')
  await add('b')
  const { parents } = api.get(shared).status
  t.same(parents.slice(0, 2), others)
  t.match(summaryOf(parents[2].conditions), { Accepted: 'True Accepted' })
  t.match(summaryOf(api.get(gateway()).status.conditions), { 'example.net/Billed': 'True Paid', Programmed: /^True/ })
  t.same([shared, route('b'), gatewayClass()].map(writesTo), [1, 1, 1])

  const since = '2020-01-01T00:00:00Z'
  const aged = {
    ...parents[2],
    conditions: parents[2].conditions.map((each) => ({ ...each, lastTransitionTime: since })),
  }
  api.setStatus(shared, { parents: [aged, ...others] })
  api.apply({ ...shared, spec: { ...shared.spec, hostnames: ['shop.test'] } })
  await until('it is observed', () => api.get(shared).status.parents[0].conditions[0].observedGeneration === 2)
  t.equal(api.get(shared).status.parents[0].conditions[0].lastTransitionTime, since, 'the condition has not changed')

  api.apply(route('a', ['inner']))
  await until('the entry is gone', () => api.get(shared).status.parents.length === 2)
  t.same(api.get(shared).status.parents, others)
})

t.test('a status that someone keeps replacing is written ever more rarely', async (t) => {
  const clock = new FakeClock()
  const { api, writesTo, add } = await cluster(t)
  await startGateway(t, configFor(api), { clock })
  await add('a')
  for (const [round, wait] of [1000, 4000, 16_000].entries()) {
    api.setStatus(route('a'), { parents: [] })
    await add(`seen-${round}`)
    clock.advance(wait - 1)
    await add(`waited-${round}`)
    t.equal(writesTo(route('a')), round + 1)
    clock.advance(1)
    await until('it is repaired', () => api.get(route('a')).status.parents.length === 1)
  }
})

t.test('a refused write is repeated, and holds up no other', async (t) => {
  const { api, add } = await cluster(t, [route('a')])
  api.refuse = (method) => (method === 'PATCH' ? 500 : undefined)
  const sluice = await startGateway(t, configFor(api))
  await sluice.logs.find(({ msg }) => msg === 'status not written')
  t.equal(await statusOf(sluice, '/a'), 200)
  api.refuse = (_, path) => (path.endsWith('/a/status') ? 422 : undefined)
  await add('b')
  await sluice.logs.find(({ object, cause }) => object === 'HTTPRoute shop/a' && String(cause).includes('422'))
  api.refuse = () => undefined
  await until('it is written', () => api.get(route('a')).status)
})

t.test('a listener that cannot bind harms no other, and opens once its port is free', async (t) => {
  const clock = new FakeClock()
  const squatter = await upstream(t, undefined, { port: await unusedPort() })
  const { api, add } = await cluster(t, [gateway(80, squatter.port)])
  const sluice = await startGateway(t, configFor(api), { clock })
  const listener = (index: number) => summaryOf(api.get(gateway()).status?.listeners[index].conditions)
  await add('a')
  await until('the Gateway has a status', () => api.get(gateway()).status)
  t.equal(await statusOf(sluice, '/a'), 200)
  t.match(listener(0), { Accepted: /^True/, Programmed: /^True/ })
  t.match(listener(1), { Accepted: 'False PortUnavailable', Programmed: 'False Invalid' })
  t.match(summaryOf(api.get(gateway()).status.conditions), { Accepted: 'True ListenersNotValid', Programmed: /^True/ })
  t.match(sluice.gateway.lastReload, { result: 'ok' })

  await squatter.close()
  clock.advance(5000)
  await until('it is programmed', () => listener(1).Programmed.startsWith('True'))
  t.equal((await request(`${squatter.url}/a`)).status, 200)
})

t.test("a listener cannot take the port that is bound for another, or the file's", async (t) => {
  const [mapped, own] = [await unusedPort(), await unusedPort()]
  const { api, add } = await cluster(t, [gateway(mapped, own, 80)])
  await startGateway(t, { ...configFor(api, { ports: { 80: mapped } }), server: { listen: `127.0.0.1:${own}` } })
  await add('a')
  const { listeners } = await until('the Gateway has a status', () => api.get(gateway()).status)
  t.same(
    listeners.map(({ conditions }) => summaryOf(conditions).Accepted),
    ['False PortUnavailable', 'False PortUnavailable', 'True Accepted'],
  )
  t.equal((await request(`http://127.0.0.1:${mapped}/a`)).status, 200)
})

t.test("a reloaded file is joined with the cluster's objects, and a bad one stops none of their changes", async (t) => {
  const { api, add } = await cluster(t)
  const sluice = await startGateway(t, configFor(api))
  await add('a')
  await sluice.reload({
    ...configFor(api),
    routes: [{ name: 'ping', match: { path: '/ping' }, respond: { body: 'pong' } }],
  })
  t.equal(await statusOf(sluice, '/a'), 200)
  await t.rejects(sluice.reload(configFor(api, { gateway: 'shop/other' })), /kubernetes.gateway: cannot be changed/)
  await add('b')
  t.equal(await statusOf(sluice, '/b'), 200)
  t.equal((await sluice.request('/ping')).text, 'pong')
  t.match(sluice.gateway.lastReload, { result: 'failed' }, 'the file is still bad')
})

t.test("a policy's module is loaded with the file, so no route can fail a reload by naming it", async (t) => {
  const folder = tempFolder(t, { 'a.mjs': FRAGILE_MODULE, 'broken.mjs': 'throw new Error("not ever")' })
  const { api, add } = await cluster(t)
  const withModule = (name: string) => ({ interceptors: [{ module: join(folder, name) }] })
  const withPolicy = (name: string) => configFor(api, { policies: { own: withModule(name) } })
  await t.rejects(startGateway(t, withPolicy('broken.mjs')), /policies\.own.*broken\.mjs.*not ever/s)
  await t.rejects(startGateway(t, { ...configFor(api), defaults: withModule('broken.mjs') }), /not ever/)

  const sluice = await startGateway(t, withPolicy('a.mjs'))
  await add('first')
  await t.rejects(sluice.reload(withPolicy('broken.mjs')), /not ever/)
  writeFileSync(join(folder, 'broken'), '')
  const guarded = route('guarded')
  const extensionRef = { group: 'sluice-gateway', kind: 'Policy', name: 'own' }
  guarded.spec.rules[0].filters = [{ type: 'ExtensionRef', extensionRef }]
  api.apply(guarded)
  await add('other')
  t.equal(await statusOf(sluice, '/other'), 200)
  t.ok((await request(urlOf(sluice.gateway.addresses[1]), { path: '/guarded' })).headers['x-pid'])
})
