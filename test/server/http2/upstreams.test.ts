import { createHash, randomBytes } from 'node:crypto'
import { constants } from 'node:http2'
import t from 'tap'
import { forwardTo, startGateway } from '../../support/gateway.js'
import { http2Client, replyOf } from '../../support/http2-client.js'
import { http2Upstream } from '../../support/http2-upstream.js'
import { rawUpstream, streamingUpstream, upstream } from '../../support/upstream.js'
import { until } from '../../support/wait.js'
import { frames, head, wire } from './wire.js'

const POST = { ':method': 'POST' }
const listen = { address: '127.0.0.1:0', protocol: 'h2c' }
const gatewayTo = (t, url, settings = {}) => startGateway(t, { ...forwardTo(url, settings), server: { listen } })
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex')

t.test('bytes beyond content-length never reach an HTTP/1.1 upstream', async (t) => {
  const app = await rawUpstream(t)
  const client = await wire(t, (await gatewayTo(t, app.url)).port)
  client.send(head(1, { ...POST, 'content-length': '2' }, { last: false }), frames.data(1, 'a'))
  const peer = await app.peers.at(0)
  await peer.expect('\r\n\r\na')
  client.send(frames.data(1, 'bGET /hidden HTTP/1.1\r\nHost: x\r\n\r\n', true))
  t.equal(await peer.ended(), '')
})

t.test("a request's trailers reach an HTTP/1.1 upstream", async (t) => {
  const app = await upstream(t)
  const { open } = http2Client(t, (await gatewayTo(t, app.url)).url)
  for (const fields of [{}, { 'content-length': 3, trailer: 'x-sum' }]) {
    const stream = open('/', { ...POST, ...fields }, { waitForTrailers: true })
    await replyOf(stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '7' })).end('abc'))
    t.has(app.requests.all.at(-1), { text: 'abc', trailers: { 'x-sum': '7' } })
  }
})

t.test('a reset reaches an HTTP/2 upstream as a reset', async (t) => {
  const app = await http2Upstream(t, () => {})
  const client = await wire(t, (await gatewayTo(t, app.url, { protocol: 'http2' })).port)
  client.send(head(1, POST, { last: false }), frames.data(1, 'a'))
  const { stream } = await app.streams.at(0)
  client.send(frames.reset(1, constants.NGHTTP2_NO_ERROR))
  await until('the stream closes', () => stream.closed)
  t.equal(stream.rstCode, constants.NGHTTP2_CANCEL)
})

t.test(
  'streams that share a connection keep their own bytes, and leave nothing behind when some are reset',
  async (t) => {
    const app = await streamingUpstream(t, (request, response) => request.pipe(response))
    const { url, metric } = await gatewayTo(t, app.url, { timeouts: { acquire: '30s' } })
    const { open } = http2Client(t, url, { maxSessionMemory: 100 })
    const sizes = [0, 1, 16_384, 65_535, 65_536, 65_537, 262_145, 700_000]
    const calls = Array.from({ length: 48 }, async (_, index) => {
      const content = randomBytes(sizes[index % sizes.length])
      const stream = open('/', { ...POST, ...(index % 5 < 2 && { 'content-length': content.length }) })
      const isReset = index % 3 === 0
      if (isReset) stream.on('response', () => stream.destroy(new Error('enough')))
      const { bytes } = await replyOf(stream.end(content))
      return isReset || digest(bytes) === digest(content)
    })
    t.same(await Promise.all(calls), Array(48).fill(true))
    await until('all have ended', async () => (await metric('sluice_requests_in_flight')) === 0)
    t.equal(await metric('sluice_pool_connections', { state: 'leased' }), 0)
  },
)
