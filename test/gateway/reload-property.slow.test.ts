// A reload takes over what it has built for the same objects. Requests and resources must not be able to tell.
import { deepStrictEqual } from 'node:assert'
import { join } from 'node:path'
import fc from 'fast-check'
import t from 'tap'
import { LiveRouting } from '../../src/gateway/routing.js'
import { bufferBody } from '../../src/http/body-buffer.js'
import { HeaderList } from '../../src/http/header-list.js'
import { createRequest } from '../../src/http/messages.js'
import { silentLog } from '../../src/telemetry/log.js'
import { systemClock } from '../../src/time/clock.js'
import { resolveForTest } from '../support/gateway.js'
import { tempFolder } from '../support/temp-folder.js'
import { upstream } from '../support/upstream.js'

/** Each side has a log of its own, in which its running modules enter themselves. */
const MODULE = `export default ({ tag }, { log, signal }) => {
  const self = { tag }
  log.running.add(self)
  signal.addEventListener('abort', () => log.running.delete(self))
  return async (request, next) => {
    const response = await next(request)
    response.headers.add('x-module', signal.aborted ? 'closed' : tag)
    return response
  }
}`

const REQUESTS = ['a.test', 'x.b.test', 'other'].flatMap((host) =>
  ['/', '/admin', '/ADMIN/x', '/admin/x.png', '/api', '/api/hop'].map((path) => ({ host, path })),
)

function side() {
  const log = { ...silentLog, running: new Set<{ tag: string }>() }
  const routing = new LiveRouting({ clock: systemClock, log, maxHeaderSize: 8192 }, { track() {} })
  async function ask({ host, path }) {
    const request = createRequest('GET', path, new HeaderList())
    Object.assign(request.context, { host, scheme: 'http' })
    try {
      const { status, headers, body } = await routing.handler(request)
      const text = body && (await bufferBody(body, Infinity)).bytes.toString()
      return [host, path, request.context.route, status, headers.getAll('x-module'), text]
    } catch (error) {
      return [host, path, request.context.route, error.code]
    }
  }
  return { routing, ask, running: () => [...log.running].map(({ tag }) => tag).sort() }
}

t.test('after any reloads, committed or abandoned, it serves as if it had started with the config', async (t) => {
  const server = await upstream(t, ({ url }, response) => {
    if (url.startsWith('/app') && url.endsWith('/hop')) response.writeHead(302, { location: `${server.url}/spare1/` })
    else if (url.startsWith('/app2') || url.startsWith('/auth2')) response.writeHead(url[2] === 'p' ? 503 : 403)
    response.end(url)
  })
  const path = join(tempFolder(t, { 'tag.mjs': MODULE }), 'tag.mjs')
  const tagged = (tag: string) => ({ interceptors: [{ module: { path, options: { tag } } }] })
  const closed = { interceptors: [{ apiKey: { keys: ['a-key-that-no-request-has'] } }] }
  const routes = [
    { match: {}, upstream: 'app' },
    { match: {}, respond: { body: 'twin' }, ...tagged('twin') },
    { match: { host: ['a.test', 'A.test.'] }, upstream: 'app', ...tagged('a') },
    { match: { host: '*.test', prefix: ['/api', '/admin'] }, upstream: 'spare' },
    { match: { host: ['*.b.test', 'a.test'], path: '/api' }, upstream: 'app', cache: {} },
    { match: { prefix: '/admin' }, upstream: 'app', ...closed },
    { match: { host: 'a.test', prefix: '/admin' }, upstream: 'spare', ...closed },
    { match: { regex: '\\.png$' }, upstream: 'spare' },
    { match: { regex: '^/admin' }, respond: { body: 'regex' } },
    { match: { prefix: '/api' }, upstream: 'app', interceptors: [{ forwardAuth: { upstream: 'auth' } }] },
    { match: { prefix: '/api' }, upstream: 'app', errors: [{ when: { status: 503 }, upstream: 'spare' }] },
    { match: { path: '/api/hop' }, upstream: 'app', interceptors: ['followRedirects'] },
  ].map((route, index) => ({ name: `r${index}`, ...route }))
  const [whole, second] = [1, 2].map((version) => {
    const at = (name: string) => ({ url: `${server.url}/${name}${version}` })
    const upstreams = {
      app: at('app'),
      auth: at('auth'),
      spare: at('spare'),
      extra: { ...at('x'), ...tagged('extra') },
    }
    return resolveForTest({ upstreams, routes })
  })
  // As a cluster's routes do, these two share a chain, whose module must last as long as either.
  const [call] = whole.routes[2].calls
  const ofCluster = [3, 10].map((index) => ({ ...whole.routes[index], name: `k${index}`, object: 'k', calls: [call] }))
  const all = [...whole.routes, ...ofCluster.map((route) => ({ ...route, upstream: whole.routes[2].upstream }))]

  const step = fc.record({
    toggled: fc.array(fc.tuple(fc.constantFrom(...all.keys()), fc.nat(all.length)), { maxLength: 3 }),
    swapped: fc.constantFrom(undefined, undefined, 'app', 'auth', 'spare', 'extra'),
    isAbandoned: fc.constantFrom(false, false, false, true),
    isAsked: fc.boolean(),
  })
  function changed({ routes, upstreams }, { toggled, swapped }) {
    for (const [index, at] of toggled) {
      const route = all[index]
      routes = routes.includes(route) ? routes.filter((other) => other !== route) : routes.toSpliced(at, 0, route)
    }
    if (swapped === undefined) return { ...whole, routes, upstreams }
    const { [swapped]: old, ...others } = upstreams
    const other = (old === whole.upstreams[swapped] ? second : whole).upstreams[swapped]
    return { ...whole, routes, upstreams: old && swapped === 'extra' ? others : { ...others, [swapped]: other } }
  }

  const outcomes = new Set()
  const property = fc.asyncProperty(fc.array(step, { minLength: 20 }), async (steps) => {
    const kept = side()
    let config = { ...whole, routes: [] }
    try {
      await (await kept.routing.prepare(config)).commit()
      for (const step of steps) {
        const next = changed(config, step)
        const change = await kept.routing.prepare(next)
        if (step.isAbandoned) change.abandon()
        else await change.commit()
        if (!step.isAbandoned) config = next
        if (!step.isAsked) continue
        const fresh = side()
        const { sources, ...plain } = config
        await (await fresh.routing.prepare({ ...structuredClone(plain), sources })).commit()
        const seen = async ({ ask, running }) => [running(), await Promise.all(REQUESTS.map(ask)), running()]
        const [actual, expected] = await Promise.all([kept, fresh].map(seen)).finally(() => fresh.routing.close())
        deepStrictEqual(actual, expected)
        for (const answer of expected[1]) outcomes.add(answer[3])
      }
    } finally {
      await kept.routing.close()
    }
    deepStrictEqual(kept.running(), [])
  })
  await fc.assert(property, { seed: 16, numRuns: 6, endOnFailure: true })
  for (const outcome of [200, 302, 403, 503, 'unauthorized', 'no_route', 'bad_request'])
    t.ok(outcomes.has(outcome), `${outcome}`)
})
