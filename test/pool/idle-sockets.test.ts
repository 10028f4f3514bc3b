import t from 'tap'
import { template } from '../support/template.js'
import { upstream } from '../support/upstream.js'
import { until } from '../support/wait.js'

t.test('a limit is learned from a real server that does not announce it', async (t) => {
  const server = await upstream(t, (_, response) => {
    const { socket } = response
    response.setHeader('Connection', 'keep-alive').end('ok')
    setTimeout(() => socket.end(), 600)
  })
  const { call, gauges, closes } = template(t, { url: server.url })
  const learned = await until('a limit is learned', async () => {
    await call({ method: 'POST', body: 'order' })
    await until('the connection is closed', () => gauges().idle === 0)
    return gauges().learnedIdleMs
  })
  t.ok(learned >= 200)
  t.ok(closes().peer >= 3)
})
