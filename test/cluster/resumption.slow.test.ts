import { join } from 'node:path'
import t from 'tap'
import { ClusterService } from '../../src/cluster/cluster-service.js'
import { systemClock } from '../../src/time/clock.js'
import { connectTls, pair } from '../server/listeners.js'
import { certificateAuthority } from '../support/certificates.js'
import { CHECKOUT } from '../support/cli.js'
import { FakeClock } from '../support/fake-clock.js'
import { startGateway } from '../support/gateway.js'
import { tempFolder } from '../support/temp-folder.js'
import { until } from '../support/wait.js'
import { PID_MODULE, respondWith, spawnWorkers } from './support.js'

const HOUR = 3600_000
const authority = certificateAuthority(t)
const certificates = [authority.issue(), authority.issue('api.test')].map(pair)
const secure = (body, route = {}) => ({
  ...respondWith(body, route),
  server: { listen: { address: '127.0.0.1:0', tls: { certificates } } },
})

/** Whether each of two workers resumes the session, by its pid. */
async function resumers(t, port, options) {
  const verdicts = new Map()
  await until('both workers have answered', async () => {
    const client = await connectTls(t, port, options)
    const isResumed = client.tls.isSessionReused()
    const text = await client.write('GET / HTTP/1.0\r\nHost: a\r\n\r\n').ended()
    return verdicts.set(Number(/x-pid: (\d+)/i.exec(text)[1]), isResumed).size === 2
  })
  return verdicts
}

t.test('a session resumes in every worker, also after a reload and in a replacement', async (t) => {
  const gateway = await spawnWorkers(t, secure('one'))
  const port = Number(new URL(gateway.url).port)
  const clients = []
  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    for (const servername of ['', 'api.test']) {
      const session = await (await connectTls(t, port, { maxVersion, servername })).session
      clients.push({ maxVersion, servername, session })
    }
  }
  async function allResume(pids) {
    const expected = new Map(pids.map((pid) => [pid, true]))
    for (const client of clients) t.same(await resumers(t, port, client), expected)
  }
  await allResume(gateway.pids)

  gateway.rewrite(secure('two'))
  await gateway.logged('config reloaded')
  await allResume(gateway.pids)

  for (const pid of gateway.pids) process.kill(pid, 'SIGKILL')
  await gateway.logged('worker replaced', 2)
  await allResume(gateway.lines('worker replaced').map(({ pid }) => pid))
})

t.test('every six hours all workers change to the same new keys, which a replacement gets too', async (t) => {
  // Short timers stay real: six hours of heartbeats at once would get the workers killed as stuck.
  const slowTimers = new FakeClock()
  const clock = { ...systemClock, after: (ms, ...rest) => (ms > HOUR ? slowTimers : systemClock).after(ms, ...rest) }
  const createService = (tools) => new ClusterService(tools, 2, join(CHECKOUT, 'dist/cli/worker-main.js'))
  const module = join(tempFolder(t, { 'pid.mjs': PID_MODULE }), 'pid.mjs')
  const gateway = await startGateway(t, secure('one', { interceptors: [{ module }] }), { clock, createService })
  const port = Number(new URL(gateway.url).port)
  const begin = async () => (await connectTls(t, port)).session
  const resumes = async (session) => [...(await resumers(t, port, { session })).values()]

  let session = await begin()
  for (const round of ['first', 'second']) {
    slowTimers.advance(6 * HOUR - 1)
    t.same(await resumes(session), [true, true], `before the ${round} change`)
    slowTimers.advance(1)
    t.same(await resumes(session), [false, false], `after the ${round} change`)
    session = await begin()
  }

  const { pids } = await gateway.logs.find(({ msg }) => msg === 'workers started')
  process.kill(pids[0], 'SIGKILL')
  await gateway.logs.find(({ msg }) => msg === 'worker replaced')
  t.same(await resumes(session), [true, true])
})
