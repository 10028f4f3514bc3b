// A translation works only on what has changed, and a worker is sent only that. Neither may show in the result.
import { deepStrictEqual } from 'node:assert'
import fc from 'fast-check'
import t from 'tap'
import { ConfigDecoder, ConfigEncoder } from '../../../src/cluster/config-stream.js'
import { takeShare } from '../../../src/cluster/shares.js'
import { translate } from '../../../src/kubernetes/translate/translate.js'
import { upstreamsOf } from '../../../src/template/settings.js'
import { atOnce } from '../../../src/time/steps.js'
import { EDGE, fileConfig, filter, gateway, grant, HTTP, object, route, rule, service, translated } from './objects.js'

const oneOf = fc.constantFrom
const team = oneOf('shop', 'blog')
const named = (...names: string[]) => fc.tuple(team, oneOf(...names)).map((parts) => parts.join('/'))

const backendRef = fc.record({ name: oneOf('app', 'api'), port: fc.constant(80), namespace: oneOf(undefined, 'shop') })
const filters = oneOf(
  [],
  [filter('ExtensionRef', { group: 'sluice-gateway', kind: 'Policy', name: 'cached' })],
  [filter('RequestMirror', { backendRef: { name: 'api', port: 80 } })],
  [{ type: 'Unknown' }],
)
const anyRoute = fc
  .record({
    kind: oneOf('HTTPRoute', 'HTTPRoute', 'GRPCRoute'),
    key: named('a', 'b', 'c'),
    year: oneOf(2020, 2021),
    spec: fc.record({
      parentRefs: oneOf([EDGE], [EDGE], [{ ...EDGE, sectionName: 'other' }], [{ name: 'elsewhere' }]),
      hostnames: oneOf([], ['a.test'], ['*.test']),
      rules: fc.array(fc.record({ backendRefs: fc.array(backendRef, { maxLength: 2 }), filters }), { maxLength: 2 }),
    }),
  })
  .map(({ kind, key, year, spec }) => object(kind, key, { spec }, { creationTimestamp: `${year}-01-01T00:00:00Z` }))
const anyService = fc
  .tuple(named('app', 'api'), oneOf({}, { appProtocol: 'kubernetes.io/h2c' }, { port: 81 }))
  .map(([key, port]) => service(key, port))
const BY_LABEL = { namespaces: { from: 'Selector', selector: { matchLabels: { edge: 'yes' } } } }
const tlsPolicy = (hostname: string) =>
  object('BackendTLSPolicy', 'shop/tls', {
    spec: {
      targetRefs: [{ group: '', kind: 'Service', name: 'app' }],
      validation: { hostname, wellKnownCACertificates: 'System' },
    },
  })
const anyOther = oneOf(
  gateway()[1],
  gateway([HTTP, { ...HTTP, name: 'other', hostname: 'a.test' }])[1],
  gateway([{ ...HTTP, allowedRoutes: BY_LABEL }])[1],
  ...['yes', 'no'].map((edge) => object('Namespace', 'shop', {}, { labels: { edge } })),
  grant('shop', 'HTTPRoute', 'blog', { kind: 'Service' }),
  tlsPolicy('one.test'),
  tlsPolicy('two.test'),
)
const change = fc.record({
  given: fc.oneof(anyRoute, anyRoute, anyService, anyOther),
  isDeleted: oneOf(false, false, false, true),
})

/** As an informer does, it keeps the lists of the other kinds. */
function apply(objects, { given, isDeleted }) {
  const list = objects[given.kind] ?? []
  const { name, namespace } = given.metadata
  const at = list.findIndex(({ metadata }) => metadata.name === name && metadata.namespace === namespace)
  const added = isDeleted && given.kind !== 'Gateway' ? [] : [JSON.parse(JSON.stringify(given))]
  return { ...objects, [given.kind]: at < 0 ? [...list, ...added] : list.toSpliced(at, 1, ...added) }
}

t.test('after any changes, the config and the statuses are those of a first translation', async (t) => {
  const written = fileConfig({ kubernetes: { policies: { cached: { cache: {} } } }, defaults: { retry: {} } })
  const initial = [...gateway(), service('shop/app'), service('blog/api')]
  let routesSeen = 0
  const property = fc.property(fc.array(fc.array(change, { maxLength: 3 }), { minLength: 25 }), (rounds) => {
    const file = { ...written }
    const [encoder, decoder] = [new ConfigEncoder(), new ConfigDecoder()]
    let objects = initial.map((given) => ({ given, isDeleted: false })).reduce(apply, {})
    for (const changes of rounds) {
      objects = changes.reduce(apply, objects)
      const translation = translate(objects, file)
      const first = translate(structuredClone(objects), { ...written })
      deepStrictEqual(translation, first)
      deepStrictEqual(upstreamsOf(translation.config), Object.values(first.config.upstreams))
      const { sources, ...config } = first.config
      const { pieces } = atOnce(encoder.encode(translation.config))
      deepStrictEqual(atOnce(decoder.decode(pieces, 1, 3)), takeShare(structuredClone(config), 1, 3))
      routesSeen += config.routes.length
    }
  })
  fc.assert(property, { seed: 16, numRuns: 16 })
  t.ok(routesSeen > 500, `${routesSeen} routes were compared`)
})

t.test('a route that comes back shares the upstream of a Service that was created again meanwhile', async (t) => {
  const file = fileConfig()
  const [one, other] = ['one', 'other'].map((name) => route(`shop/${name}`, [rule(`/${name}`)]))
  let objects = {}
  function after(given: object[], isDeleted = false) {
    objects = given.map((given) => ({ given, isDeleted })).reduce(apply, objects)
    return upstreamsOf(translate(objects, file).config).map(({ name }) => name)
  }
  after([...gateway(), service('shop/app'), one, other])
  t.same(after([one, service('shop/app')], true), [])
  after([service('shop/app')])
  t.same(after([one]), ['shop/app:80'])
})

t.test('a worker is sent only the new route, until the stream has grown too long', async (t) => {
  const file = fileConfig()
  const routes = Array.from({ length: 200 }, (_, index) => route(`shop/r${index}`, [rule(`/${index}`)]))
  const common = [...gateway(), service('shop/app'), ...routes]
  const [encoder, decoder] = [new ConfigEncoder(), new ConfigDecoder()]
  function send(...more: object[]) {
    const { config } = translated([...common, ...more], file)
    const { pieces } = atOnce(encoder.encode(config))
    return { config, bytes: Buffer.concat(pieces).length, received: atOnce(decoder.decode(pieces, 0, 2)) }
  }
  const first = send()
  const second = send(route('shop/a', [rule('/a')]))
  t.ok(second.bytes < first.bytes / 20, `${second.bytes} of ${first.bytes} bytes`)
  t.equal(second.received.routes[1], first.received.routes[0])
  t.equal(second.received.routes[0].calls[0].chain, first.received.routes[0].calls[0].chain)
  t.equal(encoder.suits(second.config), true)
  t.equal(encoder.suits(fileConfig()), false)
  t.equal(encoder.suits(send(route('shop/a', [rule(`/${'a'.repeat(2 ** 21)}`)])).config), false)
})
