import t from 'tap'
import { gateway, gatewayClass, namespace, route, service, slice } from '../kubernetes/manifests.js'
import { mockApi } from '../kubernetes/mock-api.js'
import { request } from '../support/client.js'
import { upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'
import { spawnWorkers, WITH_PID } from './support.js'

t.test("every worker follows a Gateway's changes, also after a replacement and a failed reload", async (t) => {
  const app = await upstream(t)
  const endpoints = slice('shop/orders', { http: app.port }, ['127.0.0.1'])
  const api = await mockApi(t, [namespace('shop'), gatewayClass(), gateway(80), service(), endpoints])
  const kubernetes = { kubeconfig: api.kubeconfig, gateway: 'shop/edge', address: '127.0.0.1', ports: { 80: 0 } }
  const sluice = await spawnWorkers(t, { kubernetes, defaults: WITH_PID }, { 'broken.mjs': 'throw new Error("no")' })
  const { urls } = await sluice.logs.find(({ msg, urls }) => msg === 'listening' && urls.length === 2)
  const served: string[] = []
  async function allServe() {
    for (const name of served) {
      const pids = new Set()
      await until(`both workers have served ${name}`, async () => {
        const { status, headers } = await request(urls[1], { path: `/${name}` })
        if (status !== 200) throw new Error(`${name} gives ${status}`)
        return pids.add(headers['x-pid']).size === 2
      })
    }
  }
  async function add(name: string) {
    api.apply(route(name))
    await until(`${name} has a status`, () => api.get(route(name)).status)
    served.push(name)
    await t.resolves(allServe(), name)
  }

  for (const name of ['m', 'z', 'a']) await add(name)
  process.kill(sluice.pids[0], 'SIGKILL')
  await sluice.logged('worker replaced')
  await t.resolves(allServe(), 'a replacement gets the whole config')
  for (const name of ['b', 'c']) await add(name)
  sluice.rewrite({ kubernetes, defaults: { interceptors: [{ module: 'broken.mjs' }] } })
  await sluice.logged('reload failed; the running config stays')
  await add('d')
  api.remove(route(served.shift()))
  await add('e')
  t.equal((await request(urls[1], { path: '/m' })).status, 404)
})
