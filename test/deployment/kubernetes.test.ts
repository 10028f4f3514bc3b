import t from 'tap'
import { parse } from 'yaml'
import { resolveConfig } from '../../src/schema/index.js'
import { startRedis } from '../interceptors/rate-limit/fixtures.js'
import { request } from '../support/client.js'
import { startGateway } from '../support/gateway.js'
import { needs } from '../support/needs.js'
import { upstream } from '../support/upstream.js'
import { imageEnv, manifests, textOf } from './files.js'

const PASSWORD = 'c0ffee'
const PROBES = ['startupProbe', 'livenessProbe', 'readinessProbe']

const containersOf = ({ spec }) => [...(spec.initContainers ?? []), ...spec.containers]
const portOf = (pod, name) =>
  containersOf(pod)
    .flatMap(({ ports = [] }) => ports)
    .find((port) => port.name === name)?.containerPort

/** A file's objects, and its gateway with the config that the pod would mount and the variables that it would have. */
function read(file: string) {
  const { objects } = manifests.find(({ name }) => name === file)
  const all = (kind) => objects.filter((object) => object.kind === kind)
  const named = (kind, name) => all(kind).find(({ metadata }) => metadata.name === name)
  const pods = all('Deployment').map(({ spec }) => spec.template)
  const selected = (labels) =>
    pods.filter(({ metadata }) => Object.entries(labels).every(([name, value]) => metadata.labels[name] === value))
  const [pod] = pods
  const container = containersOf(pod).find(({ name }) => name === 'sluice')
  const mount = container.volumeMounts.find(({ mountPath }) => mountPath === imageEnv.SLUICE_CONFIG)
  const { configMap } = pod.spec.volumes.find(({ name }) => name === mount.name)
  const written = parse(named('ConfigMap', configMap.name).data['sluice.yaml'])
  const env = { ...imageEnv, ...Object.fromEntries((container.env ?? []).map(({ name }) => [name, PASSWORD])) }
  return { all, named, pods, selected, pod, container, mount, written, config: resolveConfig(written, { env }) }
}

/** The same config, with its addresses moved to this test's own. */
function startHere(t, written, url: string, sections = {}) {
  const upstreams = { orders: { ...written.upstreams.orders, url } }
  return startGateway(t, { ...written, server: {}, admin: { listen: '127.0.0.1:0' }, upstreams, ...sections })
}

for (const { name } of manifests) {
  const { all, pods, selected, pod, container, mount, written, config } = read(name)

  t.test(`${name}: every container is confined and has limits`, async (t) => {
    for (const each of pods) {
      t.match(each.spec.securityContext, { runAsNonRoot: true, runAsUser: /^[1-9]/ })
      for (const { image, securityContext, resources } of containersOf(each)) {
        t.match(image, /:\d+\.\d+\.\d+/)
        t.has(securityContext, { readOnlyRootFilesystem: true, allowPrivilegeEscalation: false })
        t.hasProps(resources.limits, ['cpu', 'memory'])
      }
    }
    const { runAsUser, runAsGroup } = pod.spec.securityContext
    t.match(textOf('../Dockerfile'), `\nUSER ${runAsUser}:${runAsGroup}\n`)
    t.equal(container.image, `sluice:${JSON.parse(textOf('../package.json')).version}`)
  })

  t.test(`${name}: the gateway has the memory that the sizing formula asks for on the image's Node`, async (t) => {
    const manual = textOf('../docs/reference/security.md')
    const [, base, connectionKib] = /^(\d+) MiB \+ limits\.buffers .* (\d+) KiB × connections/m.exec(manual)
    const [, forImage] = /which the image uses, add (\d+) MiB/.exec(manual)
    const { buffers, connections } = config.server.limits
    const needed = Number(base) + Number(forImage) + buffers.bytes / 2 ** 20 + (connections * connectionKib) / 1024
    for (const { memory } of [container.resources.requests, container.resources.limits]) {
      t.ok(Number(/^(\d+)Mi$/.exec(memory)[1]) >= needed, `${memory} holds ${needed} MiB`)
    }
  })

  t.test(`${name}: each selector finds one kind of pod, which has the port`, async (t) => {
    for (const { spec } of all('Deployment')) t.strictSame(selected(spec.selector.matchLabels), [spec.template])
    for (const { spec } of all('PodDisruptionBudget')) t.strictSame(selected(spec.selector.matchLabels), [pod])
    for (const { spec } of all('Service')) {
      const [target, ...others] = selected(spec.selector)
      t.strictSame(others, [])
      for (const { targetPort } of spec.ports) t.ok(portOf(target, targetPort), targetPort)
    }
  })

  t.test(`${name}: probes and scrapes reach the admin listener`, async (t) => {
    const { host, port } = config.admin.listen
    t.equal(host, '0.0.0.0')
    t.equal(pod.metadata.annotations['prometheus.io/port'], String(port))
    const gateway = await startHere(t, { ...written, redis: undefined }, (await upstream(t)).url)
    for (const { httpGet } of PROBES.map((probe) => container[probe])) {
      t.equal(portOf(pod, httpGet.port), port)
      t.equal((await gateway.admin(httpGet.path)).status, 200, httpGet.path)
    }
    t.equal(container.livenessProbe.httpGet.path, '/healthz', 'a gateway that drains is not restarted')
    t.equal(container.readinessProbe.httpGet.path, '/readyz')
  })

  t.test(`${name}: a changed config arrives, and a shutdown ends before the kill`, async (t) => {
    const { delay, grace } = config.server.shutdown
    t.equal(mount.subPath, undefined)
    t.ok(delay + grace + 5000 <= pod.spec.terminationGracePeriodSeconds * 1000)
  })
}

t.test("the sidecar starts first, and serves the application's URL to the pod alone", async (t) => {
  const { pod, container, written, config } = read('sidecar.yaml')
  t.strictSame(pod.spec.initContainers, [{ ...container, restartPolicy: 'Always' }])
  const { hostname, port, pathname } = new URL(pod.spec.containers[0].env[0].value)
  t.equal(hostname, '127.0.0.1')
  t.strictSame(config.server.listen[0].address, { host: hostname, port: Number(port) })
  const orders = await upstream(t)
  await (await startHere(t, written, orders.url)).request(`${pathname}/7`)
  t.equal(orders.requests.all[0].url, '/7')
})

t.test('the edge', async (t) => {
  const { all, named, selected, pod, container, written, config } = read('edge.yaml')
  const url = new URL(written.redis.url.replace('${REDIS_PASSWORD}', PASSWORD))
  const service = named('Service', url.hostname).spec
  const [redisPod] = selected(service.selector)
  const [redis] = redisPod.spec.containers

  t.test('is reached by its Service, and serves on until it has left it', async (t) => {
    const [{ targetPort }] = named('Service', 'sluice-edge').spec.ports
    t.strictSame(config.server.listen[0].address, { host: '0.0.0.0', port: portOf(pod, targetPort) })
    const { periodSeconds, failureThreshold = 3 } = container.readinessProbe
    t.ok(config.server.shutdown.delay >= periodSeconds * failureThreshold * 1000)
  })

  t.test('may reach Redis, and has its password', async (t) => {
    t.equal(service.ports[0].port, Number(url.port))
    t.strictSame(container.env, redis.env)
    const { name, key } = redis.env[0].valueFrom.secretKeyRef
    t.match(textOf('../docs/reference/deployment.md'), `kubectl create secret generic ${name} --from-literal=${key}=`)
    const { podSelector, ingress } = all('NetworkPolicy')[0].spec
    t.strictSame(selected(podSelector.matchLabels), [redisPod])
    t.strictSame(selected(ingress[0].from[0].podSelector.matchLabels), [pod])
    t.equal(portOf(redisPod, ingress[0].ports[0].port), portOf(redisPod, service.ports[0].targetPort))
  })

  t.test('shares one limit between replicas, in a Redis with these arguments', needs('redis-server'), async (t) => {
    const args = redis.args.map((arg) => arg.replace(`$(${redis.env[0].name})`, PASSWORD))
    url.host = `127.0.0.1:${(await startRedis(t, { args })).port}`
    const orders = await upstream(t)
    const routes = [{ ...written.routes[0], interceptors: { rateLimit: { limit: 1, per: '1h' } } }]
    const statuses = []
    for (const _replica of [1, 2]) {
      const gateway = await startHere(t, written, orders.url, { routes, redis: { url: url.href, timeout: '20s' } })
      statuses.push((await request(`${gateway.url}/orders`)).status)
    }
    t.strictSame(statuses, [200, 429])
  })
})
