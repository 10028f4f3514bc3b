import t from 'tap'
import { forwardTo } from '../support/cli.js'
import { upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'
import { hasEnded, respondWith, spawnWorkers, WITH_PID } from './support.js'

const FAILED = 'reload failed; the running config stays'

t.test('a reload reaches all workers or none, and counts once', async (t) => {
  const gateway = await spawnWorkers(t, respondWith('one'))
  const texts = async () => [...(await gateway.answers()).values()]
  gateway.rewrite(respondWith('two'))
  await gateway.logged('config reloaded')
  t.same(await texts(), ['two', 'two'])
  process.kill(-gateway.child.pid, 'SIGHUP')
  await gateway.logged('config reloaded', 2)

  gateway.write(
    'picky.mjs',
    `export default (_, { log, signal }) => {
      if (process.pid === ${gateway.pids[1]}) throw new Error('not here')
      signal.onabort = () => log.info({}, 'given up')
      return (request, next) => next(request)
    }`,
  )
  gateway.rewrite(respondWith('six', { interceptors: [...WITH_PID.interceptors, { module: 'picky.mjs' }] }))
  await gateway.logged(FAILED)
  t.match(gateway.lines(FAILED), [{ problems: [/a\.json:1:\d+: .*picky\.mjs failed to start: .*not here/] }])
  await gateway.logged('given up')
  t.same(await texts(), ['two', 'two'])

  gateway.rewrite({ ...forwardTo(gateway.url, { pool: { maxConnections: 1 } }), server: { workers: 1 } })
  await gateway.logged(FAILED, 2)
  t.match(gateway.lines(FAILED)[1].problems, [/maxConnections: 1 cannot be shared among 2 workers/])

  gateway.rewrite({ ...respondWith('ten'), server: { workers: 3 } })
  t.same((await gateway.logs.find(({ settings }) => settings)).settings, ['server.workers'])
  t.same(await gateway.answers(), new Map(gateway.pids.map((pid) => [pid, 'ten'])))
  t.equal(await gateway.metric('sluice_config_reloads_total', { result: 'ok' }), 3)
  t.equal(await gateway.metric('sluice_config_reloads_total', { result: 'failed' }), 2)
})

t.test('a config of many pieces reaches every worker, and one that replaces a worker', async (t) => {
  const gateway = await spawnWorkers(t, respondWith('one'))
  const others = Array.from({ length: 1000 }, (_, n) => ({ match: { path: `/page-${n}` }, respond: { body: `${n}` } }))
  gateway.rewrite({ routes: [...others, ...respondWith('two').routes] })
  await gateway.logs.find(({ msg }) => msg === 'config reloaded', 60_000)
  t.same([...(await gateway.answers()).values()], ['two', 'two'])
  process.kill(gateway.pids[0], 'SIGKILL')
  await gateway.logged('worker replaced')
  t.same([...(await gateway.answers()).values()], ['two', 'two'])
})

t.test("a reload that adds a target keeps every worker's connection to the other", async (t) => {
  const [a, b] = [await upstream(t), await upstream(t)]
  const gateway = await spawnWorkers(t, forwardTo(a.url, {}, WITH_PID))
  await gateway.answers()
  gateway.rewrite(forwardTo([a.url, b.url], {}, WITH_PID))
  await gateway.logged('config reloaded')
  await until('both workers use the new target', async () => (await gateway.request('/')) && b.connections.length === 2)
  t.same([a.connections.length, a.closed.length], [2, 0])
})

for (const signal of ['SIGINT', 'SIGTERM']) {
  t.test(`${signal} to the whole process group drains every worker`, async (t) => {
    const held = []
    const app = await upstream(t, (_, response) => held.push(response))
    const gateway = await spawnWorkers(t, forwardTo(app.url, {}, WITH_PID))
    const replies = []
    for (let count = 0; count < 4; count++) {
      replies.push(gateway.request('/'))
      await app.requests.at(count)
    }
    process.kill(-gateway.child.pid, signal)
    await gateway.logged('shutting down')
    t.equal((await gateway.admin('/readyz')).status, 503)
    await t.rejects(gateway.connect(), { code: 'ECONNREFUSED' })
    for (const response of held) response.end('done')
    t.same(new Set((await Promise.all(replies)).map(({ text }) => text)), new Set(['done']))
    t.match(await gateway.exited, { code: 0, stderr: /^$/ })
    t.same(gateway.logs.all.map(({ msg }) => msg).slice(2), [
      'shutting down',
      'request',
      'request',
      'request',
      'request',
      'stopped',
    ])
    t.ok(gateway.pids.every(hasEnded))
  })
}

t.test('during the delay all serve on, a replacement too, and a second signal ends them', async (t) => {
  const gateway = await spawnWorkers(t, { ...respondWith('hi'), server: { shutdown: { delay: '1h' } } })
  gateway.child.kill('SIGTERM')
  await gateway.logged('shutting down')
  process.kill(gateway.pids[0], 'SIGKILL')
  await gateway.logged('worker replaced')
  const pids = new Set()
  await until('both have answered', async () => {
    const { headers } = await gateway.request('/', { headers: { connection: 'keep-alive' } })
    t.equal(headers.connection, 'close')
    return pids.add(Number(headers['x-pid'])).size === 2
  })
  await until('it has ended', () => !gateway.child.kill('SIGTERM'))
  t.equal((await gateway.exited).code, 1)
  await until('the workers have ended', () => [...pids].every(hasEnded))
})

/** Two workers, in the middle of a reload whose module loads until its signal is aborted. */
async function loadingWorkers(t, server = {}) {
  const gateway = await spawnWorkers(t, { ...respondWith('one'), server })
  gateway.write(
    'slow.mjs',
    `export default async (_, { log, signal }) => {
      log.info({}, 'loading')
      await new Promise((resolve) => (signal.onabort = () => resolve(log.info({}, 'aborted'))))
      return (request, next) => next(request)
    }`,
  )
  gateway.rewrite({ ...respondWith('two', { interceptors: [{ module: 'slow.mjs' }] }), server })
  await gateway.logged('loading', 2)
  return gateway
}

t.test('a shutdown aborts the module that each worker is loading', async (t) => {
  const gateway = await loadingWorkers(t)
  gateway.child.kill('SIGTERM')
  t.match(await gateway.exited, { code: 0, stderr: /^$/ })
  t.equal(gateway.lines('aborted').length, 2)
  t.same([gateway.lines(FAILED), gateway.lines('config reloaded')], [[], []])
})

t.test('during the delay, the workers serve the config from before an interrupted reload', async (t) => {
  const gateway = await loadingWorkers(t, { shutdown: { delay: '1h' } })
  gateway.child.kill('SIGTERM')
  await gateway.logged('aborted', 2)
  t.same([...(await gateway.answers()).values()], ['one', 'one'])
})

t.test('a worker that is stopped alone aborts the module that it is loading', async (t) => {
  const gateway = await loadingWorkers(t)
  process.kill(gateway.pids[0], 'SIGTERM')
  await gateway.logged('worker ended; it will be replaced')
  t.equal(gateway.lines('aborted').length, 1)
})

t.test('what outlasts the grace is refused, and logged', async (t) => {
  const app = await upstream(t, () => {})
  const gateway = await spawnWorkers(t, { ...forwardTo(app.url), server: { shutdown: { grace: '50ms' } } })
  const replies = [gateway.request('/'), gateway.request('/')]
  await app.requests.at(1)
  gateway.child.kill('SIGTERM')
  for (const reply of replies) t.equal((await reply).json.code, 'shutting_down')
  t.equal((await gateway.exited).code, 0)
  t.match(gateway.lines('request'), [{ code: 'shutting_down' }, { code: 'shutting_down' }])
})

t.test('a worker that is stuck does not hold up a shutdown for ever', async (t) => {
  const gateway = await spawnWorkers(t, { ...respondWith('hi'), server: { shutdown: { grace: '0s' } } })
  process.kill(gateway.pids[0], 'SIGSTOP')
  gateway.child.kill('SIGTERM')
  t.equal((await gateway.exited).code, 0)
  t.match(gateway.lines('worker did not stop; killing it'), [{ pid: gateway.pids[0] }])
  t.same(gateway.lines('worker failed during the shutdown'), [])
})

t.test('a worker that crashes while it drains is logged', async (t) => {
  const app = await upstream(t, () => {})
  const gateway = await spawnWorkers(t, forwardTo(app.url))
  const replies = Promise.allSettled([gateway.request('/'), gateway.request('/')])
  await app.requests.at(1)
  gateway.child.kill('SIGTERM')
  await until('the port is closed', () =>
    gateway.connect().then(
      () => false,
      () => true,
    ),
  )
  for (const pid of gateway.pids) process.kill(pid, 'SIGKILL')
  await Promise.all([replies, gateway.exited])
  t.same(
    gateway.lines('worker failed during the shutdown').map(({ signal }) => signal),
    ['SIGKILL', 'SIGKILL'],
  )
})

t.test('the workers end when the primary is killed', async (t) => {
  const gateway = await spawnWorkers(t, respondWith('hi'))
  await (await gateway.connect()).write('GET / HTTP/1.1\r\nHost: a\r\n\r\n').head()
  gateway.child.kill('SIGKILL')
  t.ok(await until('the workers have ended', () => gateway.pids.every(hasEnded)))
})
