import { once } from 'node:events'
import { connect } from 'node:http2'
import t from 'tap'
import { HeaderList } from '../../../src/http/header-list.js'
import { fieldsOf } from '../../../src/transport/http2/fields.js'
import { forwardTo, startGateway } from '../../support/gateway.js'
import { http2Upstream } from '../../support/http2-upstream.js'
import { rawUpstream, upstream } from '../../support/upstream.js'

/** The fields of the answer to one HTTP/2 request, as they were on the wire. */
async function askByHttp2(t, url, fields = {}) {
  const gateway = await startGateway(t, {
    ...forwardTo(url),
    server: { listen: { address: '127.0.0.1:0', protocol: 'h2c' } },
  })
  const session = connect(gateway.url)
  const [, , raw] = await once(session.request({ ':path': '/', ...fields }), 'response')
  session.destroy()
  return new HeaderList(raw)
}

t.test('a field that should stand once reaches an HTTP/2 client as often as the upstream sent it', async (t) => {
  const sent = { location: ['/a', '/a'], expires: ['0', '1', '2'], date: ['then', 'now'], etag: ['"a"', '"b"'] }
  const lines = Object.entries(sent).flatMap(([name, values]) => values.map((value) => `${name}: ${value} \r\n`))
  const { url } = await rawUpstream(t, async (peer) => {
    await peer.head()
    peer.write(`HTTP/1.1 302 Found\r\n${lines.join('')}Content-Length: 0\r\n\r\n`)
  })
  const fields = await askByHttp2(t, url)
  for (const [name, values] of Object.entries(sent)) t.same(fields.getAll(name), values, name)
})

t.test(
  'a field may have the name of a property that every object has, however many names have been seen',
  async (t) => {
    const names = ['constructor', '__proto__', 'toString', ...Array.from({ length: 1100 }, (_, n) => `X-${n}`), 'X-0']
    const fields = fieldsOf(new HeaderList([...names, 'Connection'].flatMap((name) => [name, 'v'])))
    t.same(Object.keys(fields), [...new Set(names.map((name) => name.toLowerCase()))])
    t.strictSame([fields.constructor, fields['x-0']], ['v', ['v', 'v']])
    for (const time of ['first', 'second']) t.throws(() => fieldsOf(new HeaderList(['a b', 'v'])), /token/, time)
  },
)

const skip = process.version.startsWith('v20.') && 'Node 20 drops such a field unseen'

t.test('a value with blanks around it passes without them, from a client and from an upstream', { skip }, async (t) => {
  const app = await upstream(t)
  await askByHttp2(t, app.url, { 'x-a': ' a ' })
  t.equal(app.requests.all[0].headers['x-a'], 'a')

  const { url } = await http2Upstream(t, ({ stream }) => stream.respond({ 'x-b': 'b\t' }, { endStream: true }))
  const gateway = await startGateway(t, forwardTo(url, { protocol: 'http2' }))
  t.equal((await gateway.request('/')).headers['x-b'], 'b')
})

t.test('announced trailers of an HTTP/2 response with a length reach an HTTP/1.1 client', async (t) => {
  const { url } = await http2Upstream(t, ({ stream }) => {
    stream.respond({ 'content-length': 3_000_000, trailer: 'x-sum' }, { waitForTrailers: true })
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-sum': '7' })).end(Buffer.alloc(3_000_000))
  })
  const gateway = await startGateway(t, forwardTo(url, { protocol: 'http2' }))
  const { bytes, trailers } = await gateway.request('/')
  t.same([bytes.length, trailers], [3_000_000, { 'x-sum': '7' }])
})
