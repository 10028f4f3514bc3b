import t from 'tap'
import { connectTls, pair } from '../server/listeners.js'
import { certificateAuthority } from '../support/certificates.js'
import { until } from '../support/wait.js'
import { respondWith, spawnWorkers } from './support.js'

const authority = certificateAuthority(t)
const certificates = [authority.issue(), authority.issue('api.test')].map(pair)
const secure = (body) => ({
  ...respondWith(body),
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
