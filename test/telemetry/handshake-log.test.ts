import t from 'tap'
import { handshakeLog } from '../../src/telemetry/handshake-log.js'
import { silentLog } from '../../src/telemetry/log.js'
import { FakeClock } from '../support/fake-clock.js'

t.test('each reason is told once in 10 s, with how many were not', async (t) => {
  const clock = new FakeClock()
  const told = []
  const tell = handshakeLog({ ...silentLog, info: ({ reason, skipped }) => told.push(`${reason} ${skipped}`) }, clock)
  const fail = (reason) => tell({ reason, cause: '', listener: 'a', clientIp: '', serverName: undefined })
  for (const reason of ['tls', 'tls', 'timeout', 'tls']) fail(reason)
  clock.advance(10_000)
  fail('tls')
  t.strictSame(told, ['tls 0', 'timeout 0', 'tls 2'])
})
