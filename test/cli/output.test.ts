import { existsSync } from 'node:fs'
import t from 'tap'
import { SLUICE } from '../support/cli.js'
import { request } from '../support/client.js'
import { runProgram, startProgram } from '../support/program.js'
import { upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'

const onFullDisk = (...args) => ['sh', '-c', 'exec "$@" > /dev/full', 'sh', ...SLUICE, ...args]
const skip = !existsSync('/dev/full') && 'this system has no /dev/full'

t.test('a full disk under the log does not stop the gateway', { skip }, async (t) => {
  const app = await upstream(t)
  const program = startProgram(t, onFullDisk('--to', app.url, '--listen', '127.0.0.1:0'))
  const urlIn = async (pattern) =>
    /http:\S+\d/.exec(await program.unlessEnded(program.stderr.find((line) => pattern.test(line))))[0]
  const [url, admin] = [await urlIn(/listening on/), await urlIn(/\/metrics/)]
  await until('lines are dropped', async () => /dropped_total [1-9]/.test((await request(`${admin}/metrics`)).text))
  t.equal((await request(url)).text, 'ok')
  program.child.kill('SIGTERM')
  t.equal((await program.exited).code, 0)
})

t.test('a command whose result cannot be written says so, and fails', { skip }, async (t) => {
  t.match(await runProgram(t, onFullDisk('schema')), { code: 1, stderr: /^The output could not be written: ENOSPC/ })
})
