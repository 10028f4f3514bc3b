import { createServer } from 'node:net'
import t from 'tap'
import { CHECKOUT, demoPorts, runSluice, SLUICE, serving } from '../support/cli.js'
import { needs } from '../support/needs.js'
import { outputOf } from '../support/program.js'
import { tempFolder } from '../support/temp-folder.js'
import { upstream } from '../support/upstream.js'

t.test('--to forwards everything with no config, and two such gateways run side by side', async (t) => {
  const app = await upstream(t)
  const options = { cwd: tempFolder(t), env: { SLUICE_CONFIG: 'not-read.yaml' } }
  const inner = await serving(t, [...SLUICE, '--to', `${app.url}/base`, '--listen', '127.0.0.1:0'], options)
  const outer = await serving(t, [...SLUICE, 'serve', '--to', inner.url, '--listen', '0'], options)
  t.equal((await outer.request('/a?b')).text, 'ok')
  t.equal(app.requests.all[0].url, '/base/a?b')
  t.equal((await outer.admin('/readyz')).status, 200)
})

t.test("--to takes a free admin port when the usual one is in use, and can keep the client's Host", async (t) => {
  // Held here, unless another program holds it already.
  const holder = createServer().on('error', () => {})
  await new Promise((resolve) => holder.once('error', resolve).listen(9464, '127.0.0.1', resolve))
  t.teardown(() => holder.close())
  const app = await upstream(t)
  const gateway = await serving(t, [...SLUICE, '--to', app.url, '--preserve-host'], { env: { SLUICE_PORT: '0' } })
  await gateway.request('/', { headers: { host: 'shop.test' } })
  t.equal(app.requests.all[0].headers.host, 'shop.test')
  t.not(new URL(gateway.adminUrl).port, '9464')
  t.equal((await gateway.admin('/readyz')).status, 200)

  const env = { SLUICE_PORT: '0', SLUICE_ADMIN_PORT: String(app.port) }
  const refused = await runSluice(t, ['--to', app.url], { env })
  t.match(refused, { code: 1, stderr: /in use.* with SLUICE_ADMIN_PORT/ }, 'not one that was asked for')
  const taken = await runSluice(t, ['--to', app.url, '--listen', String(app.port)])
  t.match(taken, { code: 1, stderr: /in use.* with --listen/ }, 'the advice names a flag, as there is no config')
  t.match(await runSluice(t, ['--preserve-host']), { code: 2, stderr: /goes with --to/ })
})

t.test('--demo with no ./config serves the packaged one', async (t) => {
  const gateway = await serving(t, [...SLUICE, '--demo'], { cwd: tempFolder(t), env: await demoPorts() })
  t.match(await gateway.request('/api/hello'), { status: 200, text: /Hello/ })
  gateway.child.kill('SIGTERM')
  t.equal((await gateway.exited).code, 0)
})

t.test('each command that the demo suggests works as it is printed', needs('curl'), async (t) => {
  const gateway = await serving(t, [...SLUICE, '--demo'], { cwd: CHECKOUT, env: await demoPorts() })
  await gateway.stderr.find((line) => line.includes('Ctrl-C'))
  const commands = gateway.stderr.all.filter((line) => line.startsWith('  curl ')).map((line) => line.split('#')[0])
  const expected = [/ 200 OK.*Hello/s, /"body": "hi"/, /^id: 1/, / 404 .*no_route/s, /sluice_requests_total/]
  t.equal(commands.length, expected.length)
  for (const [index, command] of commands.entries()) {
    // The event stream has no end of its own.
    const line = command.includes('/events') ? `${command} | head -n 1` : command
    t.match(await outputOf(t, ['sh', '-c', line], { env: { no_proxy: '*' } }), expected[index], command)
  }
})

t.test('a port in use is one line that names it, whichever listener wants it', async (t) => {
  const { port } = await upstream(t)
  for (const variable of ['SLUICE_PORT', 'SLUICE_ADMIN_PORT', 'SLUICE_DEMO_PORT']) {
    const env = { ...(await demoPorts()), [variable]: String(port) }
    const outcome = await runSluice(t, ['--demo'], { cwd: CHECKOUT, env })
    t.match(outcome, { code: 1, stdout: /^$/, stderr: new RegExp(`^.*:${port}.*in use.*\n$`) }, variable)
  }
})
