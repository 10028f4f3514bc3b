import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { forwardTo, spawnGateway } from '../support/cli.js'
import { tempFolder } from '../support/temp-folder.js'
import { upstream } from '../support/upstream.js'

/** What a gateway with one plain route needs. Fastify and prom-client bring packages of their own. */
const NEEDED_PACKAGES = 'ajv commander fastify lossless-json lru-cache pino prom-client undici yaml @opentelemetry/api'

/** Of a feature's folder, only its definition, settings and metrics may be loaded, and these, which any config needs. */
const NEEDED_OF_FEATURES = [
  /^cluster\/worker-(count|error)$/,
  /^kubernetes\/source$/,
  /^interceptors\/basic-auth\/(hash-format|htpasswd)$/,
  /^interceptors\/cache\/(in-flight|store|stored-body)$/,
  /^interceptors\/jwt\/(algorithms|jwt|refusals|token-sources)$/,
  /^interceptors\/module\/module$/,
  /^interceptors\/rate-limit\/(counter|local-counter|redis-counter|redis-scripts)$/,
  /^routing\/actions\/files\/files$/,
]

const FEATURE_FOLDERS = [
  /^(acme|converters|explain|library|kubernetes|cluster|telemetry\/tracing|(server|transport)\/http2)\//,
  /^interceptors\/(?!(auth|breaker|edits|errors|retry)\/)[\w-]+\//,
  /^routing\/actions\/(?!forward\/)[\w-]+\//,
  /^upstream\/discovery\/(?!kubernetes\/)[\w-]+\//,
]

/** Runs the executable with V8's coverage on, which lists every script that the process has compiled. */
async function loadedBy(t, config, use) {
  const folder = tempFolder(t, {})
  const gateway = await spawnGateway(t, config, { env: { NODE_V8_COVERAGE: folder } })
  await use(gateway)
  gateway.child.kill('SIGTERM')
  await gateway.exited
  const reports = readdirSync(folder).map((name) => JSON.parse(readFileSync(join(folder, name), 'utf8')))
  const urls = reports.flatMap(({ result }) => result.map(({ url }) => url))
  const found = (pattern, among) => [...new Set(among.flatMap((url) => pattern.exec(url)?.[1] ?? []))].sort()
  return {
    packages: found(/.*node_modules\/((?:@[^/]+\/)?[^/]+)/, urls),
    files: found(
      /.*\/dist\/(.+)\.js$/,
      urls.filter((url) => !url.includes('node_modules')),
    ),
    builtIn: found(/^node:(.+)/, urls),
  }
}

t.test('a gateway with one plain route loads no code of the features that it does not use', async (t) => {
  const app = await upstream(t)
  const { packages, files, builtIn } = await loadedBy(t, forwardTo(app.url), async (gateway) => {
    t.equal((await gateway.request('/')).status, 200)
    await gateway.admin('/metrics')
  })
  const { dependencies } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'))
  t.same(
    packages.filter((name) => name in dependencies),
    NEEDED_PACKAGES.split(' ').sort(),
  )
  t.same(
    packages.filter((name) => name.endsWith('-compiler')),
    [],
    "Fastify's compilers for schemas",
  )
  const ofFeatures = files.filter((file) => FEATURE_FOLDERS.some((folder) => folder.test(file)))
  t.same(
    ofFeatures.filter(
      (file) =>
        !/\/(definition|settings|metrics?)$/.test(file) && !NEEDED_OF_FEATURES.some((needed) => needed.test(file)),
    ),
    [],
  )
  t.same(
    builtIn.filter((name) => name.includes('undici')),
    [],
    "Node's own copy of undici",
  )
})

t.test("a feature's code is loaded before its first request", async (t) => {
  const app = await upstream(t)
  const settings = {
    protocol: 'http2',
    cache: {},
    interceptors: [{ compress: {} }, { rateLimit: { limit: 1, per: '1s' } }],
    errors: [{ when: { status: 200, json: { ok: false } }, status: 502 }],
  }
  const config = forwardTo(app.url, settings)
  const { files } = await loadedBy(t, config, () => {})
  const expected = ['cache/cache', 'compress/compress', 'rate-limit/rate-limit', 'errors/json-content']
  for (const file of [...expected.map((name) => `interceptors/${name}`), 'transport/http2/http2-connection']) {
    t.ok(files.includes(file), file)
  }
})
