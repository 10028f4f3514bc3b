import t from 'tap'
import { forwardTo, startGateway } from '../support/gateway.js'
import { connect } from '../support/raw-socket.js'
import { rawUpstream } from '../support/upstream.js'

async function acceptedEarly(t) {
  const app = await rawUpstream(t)
  const gateway = await startGateway(t, forwardTo(app.url))
  const client = await connect(t, gateway.url)
  client.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\none')
  const peer = await app.peers.at(0)
  await peer.expect('one')
  peer.write('HTTP/1.1 202 Accepted\r\nContent-Length: 2\r\n\r\nok')
  await client.expect('\r\n\r\nok')
  return { gateway, client, peer }
}

t.test('an upstream that accepts an upload before its end still gets the rest', async (t) => {
  const { gateway, client, peer } = await acceptedEarly(t)
  client.write('twosix')
  t.equal(await peer.expect('six'), 'twosix')
  t.match(await gateway.logs.find((line) => line.status), { status: 202, bytesIn: 9, code: undefined })
})

t.test('an upload that breaks after it was accepted is logged as broken', async (t) => {
  const { gateway, client, peer } = await acceptedEarly(t)
  client.reset()
  t.equal(await peer.ended(), '')
  t.match(await gateway.logs.find((line) => line.status), { status: 202, code: 'client_closed' })
})
