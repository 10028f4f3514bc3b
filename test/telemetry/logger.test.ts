import t from 'tap'
import { createLogger } from '../../src/telemetry/logger.js'

// A module is given this logger, and may use it as it would any other of pino's.
function logger() {
  const lines = []
  return { lines, log: createLogger('info', { write: (line) => lines.push(JSON.parse(line)) }) }
}

t.test("a module's own line about a request is not taken for an access line", async (t) => {
  const { log, lines } = logger()
  const err = Object.assign(new Error('refused'), { input: 'secret' })
  log.warn({ totalMs: 3, err }, 'request')
  t.has(lines[0], { totalMs: 3, err: { type: 'Error', message: 'refused' } })
  t.notMatch(JSON.stringify(lines), 'secret')
})

t.test('a child logger keeps its fields', async (t) => {
  const { log, lines } = logger()
  log.child({ module: 'audit' }).info({ user: 7 }, 'seen')
  t.has(lines[0], { module: 'audit', user: 7, msg: 'seen' })
})
