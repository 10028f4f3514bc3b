// Each test fails if a release of Node changes what a shortcut relies on.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks'
import { once } from 'node:events'
import { connect } from 'node:http2'
import t from 'tap'
import { Body } from '../../src/http/body.js'
import { openStream } from '../../src/transport/http2/open-stream.js'
import { StreamTable } from '../../src/transport/http2/stream-table.js'
import { StreamWriter } from '../../src/transport/http2/stream-writer.js'
import { certificateAuthority } from '../support/certificates.js'
import { answer, http2Upstream } from '../support/http2-upstream.js'
import { until } from '../support/wait.js'

async function setUp(t, onStream = undefined, options = {}) {
  const server = await http2Upstream(t, onStream, options)
  const session = connect(server.url, { rejectUnauthorized: false }).on('error', () => {})
  t.teardown(() => session.destroy())
  await once(session, 'connect')
  return { server, session }
}

t.test('opening a stream draws no warning from Node', async (t) => {
  const warnings = t.capture(process, 'emitWarning')
  const { session } = await setUp(t)
  await once(openStream(session, { ':path': '/' }, 'head'), 'response')
  t.same(warnings(), [])
})

t.test('a stream opens without the real `bind`, and leaves `bind` as it was', async (t) => {
  const { session } = await setUp(t)
  const calls = t.capture(AsyncResource.prototype, 'bind', AsyncResource.prototype.bind)
  const { bind } = AsyncResource.prototype
  session.request({ ':path': '/' }).on('error', () => {})
  t.equal(calls().length, 1, 'Node calls it')

  await once(openStream(session, { ':path': '/' }, 'head'), 'response')
  t.equal(calls().length, 0)
  t.throws(() => openStream(session, { ':unknown': '1' }, 'head'), { code: 'ERR_HTTP2_INVALID_PSEUDOHEADER' })
  t.equal(AsyncResource.prototype.bind, bind)
})

t.test('a stream that waits for its session to connect starts in its own async context', async (t) => {
  // Only then does Node call the bound function later. It keeps the context of `response` by other means.
  const session = connect((await http2Upstream(t)).url).on('error', () => {})
  t.teardown(() => session.destroy())
  const storage = new AsyncLocalStorage()
  const contexts = ['first', 'second'].map((name) => {
    const stream = storage.run(name, () => openStream(session, { ':path': '/' }, 'head')).on('error', () => {})
    return new Promise((resolve) => stream.on('ready', () => resolve(storage.getStore())))
  })
  t.same(await Promise.all(contexts), ['first', 'second'])
})

t.test('a session still finds its streams after their table is renewed, which gets rarer as it grows', async (t) => {
  const { server, session } = await setUp(t, () => {})
  const table = new StreamTable(session)
  const open = () => session.request({ ':path': '/' }).on('error', () => {})
  const streams = Array.from({ length: 10 }, open)
  const renewals = Array.from({ length: 30 }, () => table.renewIfDue())
  t.equal(renewals.filter(Boolean).length, 3)

  await server.streams.at(9)
  answer(server.streams.all[0].stream)
  await once(streams[0].resume(), 'close')
  session.destroy()
  t.ok(streams.every(({ destroyed }) => destroyed))
})

t.test('a response that closes before its write is reported makes no error of its own', async (t) => {
  const errors = []
  function respond({ stream }) {
    const body = Body.of('ok')
    stream.resume().on('end', () => {
      stream.respond()
      new StreamWriter(stream, body, { progressed() {}, abort: t.fail }, undefined).start(body.peek())
      // Node makes its error only if the stream has none when it calls this back.
      stream.end((error) => errors.push(error))
    })
  }
  const { session } = await setUp(t, respond, certificateAuthority(t).issue())
  for (const count of [1, 2]) {
    session.request({ ':path': '/' }).resume()
    await until('the callback', () => errors.length === count)
  }
  t.match(errors[0], { message: /closed before its last write/ })
  t.equal(errors[0], errors[1])
})
