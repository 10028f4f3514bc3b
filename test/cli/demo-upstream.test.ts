import t from 'tap'
import { createDemoServer } from '../../src/cli/demo-upstream.js'
import { request } from '../support/client.js'
import { connect } from '../support/raw-socket.js'
import { listen } from '../support/upstream.js'

const { url } = await listen(t, createDemoServer())

t.test('/echo shows the request, and only the start of a large body', async (t) => {
  const { json } = await request(`${url}/echo?a=1`, {
    method: 'PUT',
    headers: { 'x-a': 'b' },
    body: 'x'.repeat(200_000),
  })
  t.has(json, { method: 'PUT', url: '/echo?a=1', headers: { 'x-a': 'b' }, bytes: 200_000 })
  t.equal(json.body.length, 65_536)
})

t.test('/status and /delay take a number within their range', async (t) => {
  for (const status of [204, 418, 503]) t.equal((await request(`${url}/status/${status}`)).status, status)
  t.same((await request(`${url}/delay/0`)).json, { delayMs: 0 })
  for (const path of ['/status/100', '/status/600', '/status/x', '/delay/-1', '/delay/600001', '/']) {
    t.match(await request(`${url}${path}`), { status: 404, text: '/hello' }, path)
  }
})

t.test('/events keeps sending', async (t) => {
  const client = await connect(t, url)
  client.write('GET /events HTTP/1.1\r\nHost: demo\r\n\r\n')
  t.match(await client.head(), 'text/event-stream')
  t.match(await client.expect('id: 2\n'), 'id: 1\ndata: ')
})
