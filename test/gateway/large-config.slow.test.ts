import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { FileFingerprints } from '../../src/config/files/fingerprints.js'
import { readingWith } from '../../src/config/files/read-text.js'
import { buildRouting } from '../../src/gateway/build-routing.js'
import { runJob } from '../../src/gateway/loading/job.js'
import { loadConfig, loadObject } from '../../src/gateway/loading/load.js'
import { printableConfig, resolveConfig } from '../../src/schema/index.js'
import { silentLog } from '../../src/telemetry/log.js'
import { systemClock } from '../../src/time/clock.js'
import { resolveForTest, startGateway } from '../support/gateway.js'
import { onFreePorts } from '../support/gateway-client.js'
import { tempFolder } from '../support/temp-folder.js'
import { upstream } from '../support/upstream.js'

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n))

/** A guarded route for each upstream. */
const services = (count, url = 'http://127.0.0.1:1') => ({
  upstreams: Object.fromEntries(times(count, (n) => [`u${n}`, { url }])),
  routes: times(count, (n) => ({
    match: { prefix: `/s${n}` },
    upstream: `u${n}`,
    interceptors: [{ ipFilter: { allow: '127.0.0.0/8' } }],
  })),
})

/** Makes a file too large to be read between two requests. */
const PADDING = `# ${'.'.repeat(20_000)}\n`

t.test('the reader process gives the same config, positions and secrets as this one', async (t) => {
  const folder = tempFolder(t, {
    'a.yaml': `${PADDING}x-slow: &slow { timeouts: { read: off } }
upstreams:
  app: { <<: *slow, url: 'http://127.0.0.1:1', headers: { request: { set: { x-a: 'a \${file:word}' } } } }
routes: { name: one, upstream: app }`,
    'b.json': '{"routes": [\n  {"match": {"path": "/b"}, "respond": {"body": "${WORD}"}}]}',
    word: 'hush',
  })
  const env = { WORD: 'quiet' }
  const fingerprints = new FileFingerprints()
  const added = t.capture(fingerprints, 'addFile', fingerprints.addFile)
  const { sources, ...config } = await loadConfig(folder, { env, fingerprints })
  const inFolder = ['a.yaml', 'b.json'].map((name) => join(folder, name))
  const { sources: ownSources, ...own } = readingWith(readFileSync, () => runJob({ path: folder, inFolder, env }))

  t.strictSame(config, own)
  t.strictSame(printableConfig({ ...config, sources }), printableConfig({ ...own, sources: ownSources }))
  t.strictSame(sources.paths, ownSources.paths)
  t.ok(added.args().flat().includes(join(folder, 'word')))
  t.strictSame(sources.locate(['routes', 1, 'respond']), { file: inFolder[1], line: 2, column: 29 })
  t.strictSame(sources.locate(['upstreams', 'app', 'timeouts', 'read']), { file: inFolder[0], line: 2, column: 29 })
  t.equal(sources.locate(['routes', 2]), undefined)
  t.ok(sources.isSecret('quiet'))
  t.equal(sources.maskOf('a hush'), 'a (hidden)')
})

t.test('its problems have their places, and only the first thousand are listed', async (t) => {
  const routes = '- { respond: { body: "${file:absent}" } }\n'.repeat(1200)
  const file = join(tempFolder(t, { 'a.yaml': `routes:\n${routes}` }), 'a.yaml')
  const { name, lines } = await loadConfig(file).catch((error) => error)
  t.equal(name, 'ConfigError')
  t.match(lines[999], /a\.yaml:1001:16: routes\[999\]\.respond\.body: absent does not exist/)
  t.strictSame(lines.slice(1000), ['200 more are not listed'])
})

t.test('a large object from code is refused in the same words as a small one', async (t) => {
  const { upstreams, routes } = services(300)
  const written = { upstreams, routes: [...routes, { respond: () => {} }, { respond: new Date() }] }
  const { message } = await loadObject(written).catch((error) => error)
  t.match(message, /routes\[300\]\.respond: must be/)
  t.throws(() => resolveConfig(written), { message })
})

t.test('deep nesting is a config error', async (t) => {
  const body = `${'['.repeat(7000)}${']'.repeat(7000)}`
  const folder = tempFolder(t, { 'a.yaml': `routes: { respond: { body: ${body} } }` })
  await t.rejects(loadConfig(folder), { name: 'ConfigError', message: /a\.yaml:1:\d+: .*nested too deeply/ })
  const endless = []
  endless.push(endless)
  await t.rejects(loadObject({ routes: { respond: { body: endless } } }), /nested too deeply/)
})

t.test('a read is given up when its signal is aborted', async (t) => {
  const stop = new AbortController()
  const fingerprints = new FileFingerprints()
  let reads = 0
  // The first read finds the file too large, and the second is the reader's.
  fingerprints.addFile = () => ++reads === 2 && stop.abort(new Error('closing'))
  const folder = tempFolder(t, { 'a.yaml': `${PADDING}routes: { respond: {} }` })
  await t.rejects(loadConfig(folder, { fingerprints, signal: stop.signal }), /closing/)
})

t.test('a build can pause after each upstream and route, and its steps grow in proportion', async (t) => {
  const dependencies = { clock: systemClock, log: silentLog, maxHeaderSize: 1024 }
  const stepsFor = (count) => [...buildRouting(resolveConfig(services(count)), dependencies)].length
  t.ok(stepsFor(10) >= 10 * 5)
  t.equal(stepsFor(100), stepsFor(10) * 10)
})

t.test('requests are answered by the running config while a large one is read, and while it is built', async (t) => {
  const app = await upstream(t)
  const gateway = await startGateway(t, { routes: [{ respond: { status: 202 } }] })
  let phase = 'read'
  const reload = gateway.reloadWith(async () => {
    const config = await loadObject(onFreePorts(services(1500, app.url)))
    phase = 'build'
    return config
  })
  const isOver = () => gateway.gateway.lastReload !== undefined
  const answeredIn = new Set()
  while (!isOver()) {
    const sentIn = phase
    if ((await gateway.request('/s1499')).status === 202) answeredIn.add(sentIn)
  }
  await reload
  t.strictSame([...answeredIn], ['read', 'build'])
  t.equal((await gateway.request('/s1499')).status, 200)

  const other = await upstream(t)
  await gateway.reloadWith(async () => resolveForTest(services(1500, other.url)))
  await gateway.request('/s1499')
  t.equal(other.requests.all.length, 1, 'the last upstream has changed when the reload resolves')
})
