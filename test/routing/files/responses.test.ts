import { truncateSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { brotliCompressSync, gunzipSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { descriptors } from '../../../src/transport/descriptors.js'
import { http2Client, replyOf } from '../../support/http2-client.js'
import { until } from '../../support/wait.js'
import { HTTP2, ON_LINUX, openFiles, pattern, site } from './fixtures.js'

const LARGE = pattern(300_000)

t.test('a file has its type, length and validators, and HEAD has the same head', async (t) => {
  const content = { 'a.css': 'a{}', 'a.MJS': '1', 'a.wasm': '', json: '{}', 'a.html': '<p>', 'big.mp4': LARGE }
  const { get, request, accessLine } = await site(t, content)
  const types = {
    'a.css': 'text/css; charset=utf-8',
    'a.MJS': 'text/javascript; charset=utf-8',
    'a.wasm': 'application/wasm',
    json: 'application/octet-stream',
    'a.html': 'text/html; charset=utf-8',
    'big.mp4': 'video/mp4',
  }
  for (const [name, type] of Object.entries(types)) {
    const reply = await get(`/${name}?v=1`)
    t.ok(reply.bytes.equals(Buffer.from(content[name])), name)
    t.match(reply.headers, { etag: /^"[\w-]+"$/, 'last-modified': /GMT$/, 'accept-ranges': 'bytes' })
    t.same([reply.headers['content-type'], reply.headers['content-length']], [type, content[name].length])
    t.equal(reply.headers['cache-control'], name === 'a.html' ? 'no-cache' : undefined)
    const head = await request(`/${name}`, { method: 'HEAD' })
    const lasting = ({ date, 'x-request-id': id, ...others }) => others
    t.strictSame(lasting(head.headers), lasting(reply.headers))
    const line = await accessLine(reply)
    t.same([line.file, line.code], [`/${name}`, undefined])
  }
  const refused = await request('/a.css', { method: 'POST', body: 'x' })
  t.same([refused.status, refused.json.code, refused.headers.allow], [405, 'method_not_allowed', 'GET, HEAD'])
})

t.test('preconditions are evaluated in the order of RFC 9110', async (t) => {
  const { get, root } = await site(t, { 'a.txt': '0123456789' })
  utimesSync(join(root, 'a.txt'), 0, 1_000_000_000.5)
  const { etag, 'last-modified': date } = (await get('/a.txt')).headers
  const earlier = new Date(999_999_999_000).toUTCString()
  const range = 'bytes=0-1'
  const cases = [
    [{ 'if-none-match': etag }, 304],
    [{ 'if-none-match': `"a,b", W/${etag}` }, 304],
    [{ 'if-none-match': '*', range }, 304],
    [{ 'if-none-match': '"other"', 'if-modified-since': date }, 200],
    [{ 'if-modified-since': date }, 304],
    [{ 'if-modified-since': earlier }, 200],
    [{ 'if-modified-since': '3000' }, 200],
    [{ 'if-match': etag, 'if-unmodified-since': earlier }, 200],
    [{ 'if-match': `W/${etag}` }, 412],
    [{ 'if-unmodified-since': earlier, 'if-none-match': etag }, 412],
    [{ 'if-unmodified-since': date }, 200],
    [{ range, 'if-range': etag }, 206],
    [{ range, 'if-range': date }, 206],
    [{ range, 'if-range': `W/${etag}` }, 200],
    [{ range, 'if-range': earlier }, 200],
  ]
  for (const [headers, status] of cases) t.equal((await get('/a.txt', headers)).status, status, JSON.stringify(headers))

  writeFileSync(join(root, 'a.txt'), '9876543210')
  utimesSync(join(root, 'a.txt'), 0, 1_000_000_000.5)
  t.equal((await get('/a.txt', { 'if-none-match': etag })).text, '9876543210', 'a change that keeps size and time')
})

t.test('ranges of a small and of a streamed file', async (t) => {
  const { get } = await site(t, { small: pattern(1000), large: LARGE })
  for (const [name, size] of [
    ['small', 1000],
    ['large', LARGE.length],
  ]) {
    const ask = (ranges) => get(`/${name}`, { range: `bytes=${ranges}` })
    const spans = {
      '0-0': [0, 0],
      '7-': [7, size - 1],
      '-5': [size - 5, size - 1],
      '9-99999999999999999999': [9, size - 1],
      '-9999999': [0, size - 1],
      '1-2, 9999999-': [1, 2],
    }
    for (const [spec, [first, last]] of Object.entries(spans)) {
      const reply = await ask(spec)
      t.same([reply.status, reply.headers['content-range']], [206, `bytes ${first}-${last}/${size}`], spec)
      t.ok(reply.bytes.equals(LARGE.subarray(first, last + 1)))
    }
    for (const spec of [`${size}-`, '-0']) {
      t.match(await ask(spec), { status: 416, headers: { 'content-range': `bytes */${size}` } }, spec)
    }
    for (const spec of ['', '-', '5-2', 'a-b', '0-,0-', Array(33).fill('0-0').join()]) {
      const reply = await ask(spec)
      t.same([reply.status, reply.bytes.length], [200, size], `ignores ${spec}`)
    }
    const several = await ask('65-67,48-49')
    const [, boundary] = /^multipart\/byteranges; boundary=(.+)/.exec(several.headers['content-type'])
    const part = (span, text) =>
      `\r\n--${boundary}\r\nContent-Type: application/octet-stream\r\nContent-Range: bytes ${span}/${size}\r\n\r\n${text}`
    t.equal(several.text, `${part('65-67', 'ABC')}${part('48-49', '01')}\r\n--${boundary}--\r\n`)
  }
})

t.test('a precompressed sibling goes to the clients that accept it', async (t) => {
  const content = {
    'a.js': 'plain',
    'a.js.gz': gzipSync('plain'),
    'a.js.br': brotliCompressSync('plain'),
    'lone.js.gz': 'x',
  }
  const { get } = await site(t, content)
  const tags = new Set()
  const codings = {
    'gzip, zstd, br': 'br',
    'zstd, gzip': 'gzip',
    'br;q=0.5, gzip': 'gzip',
    'br;q=0, *': 'gzip',
    'gzip;q=0.1, identity': undefined,
    deflate: undefined,
  }
  for (const [accepted, coding] of Object.entries(codings)) {
    const { headers, bytes } = await get('/a.js', { 'accept-encoding': accepted })
    t.same([headers['content-encoding'], headers.vary], [coding, 'Accept-Encoding'], accepted)
    t.match(headers['content-type'], 'text/javascript')
    t.same(bytes, Buffer.from(content[{ br: 'a.js.br', gzip: 'a.js.gz' }[coding] ?? 'a.js']))
    t.match(await get('/a.js', { 'accept-encoding': accepted, 'if-none-match': headers.etag }), {
      status: 304,
      headers: { vary: 'Accept-Encoding' },
    })
    tags.add(headers.etag)
  }
  t.equal(tags.size, 3)
  t.equal((await get('/a.js', { 'accept-encoding': 'gzip', range: 'bytes=1-2' })).text, 'la')
  t.equal((await get('/lone.js', { 'accept-encoding': 'gzip' })).status, 404)
  const off = await site(t, content, { precompressed: [] })
  t.equal((await off.get('/a.js', { 'accept-encoding': 'gzip' })).text, 'plain')
})

t.test("files pass the route's interceptors", async (t) => {
  const interceptors = [{ apiKey: { keys: 'k' } }, { compress: {} }]
  const headers = { response: { set: { 'cache-control': 'max-age=60' } } }
  const { get } = await site(t, { 'a.txt': LARGE }, {}, { interceptors, headers })
  t.equal((await get('/a.txt')).status, 401)
  const reply = await get('/a.txt', { 'x-api-key': 'k', 'accept-encoding': 'gzip' })
  t.ok(gunzipSync(reply.bytes).equals(LARGE))
  t.equal(reply.headers['cache-control'], 'max-age=60')
})

t.test('over HTTP/2', async (t) => {
  const { url } = await site(t, { large: LARGE, 'index.html': 'home' }, {}, {}, HTTP2)
  const client = http2Client(t, url)
  t.ok((await client.request('/large')).bytes.equals(LARGE))
  t.match(await client.request('/', { headers: { range: 'bytes=1-' } }), { status: 206, text: 'ome' })
  t.match(await client.request('/large', { method: 'HEAD' }), { headers: { 'content-length': '300000' } })
})

t.test('a file is read as the client takes it, and is closed however the request ends', ON_LINUX, async (t) => {
  const errors = { when: { status: 206 }, body: 'replaced' }
  const { url, root, get, request, connect, accessLine } = await site(
    t,
    { huge: '', large: LARGE },
    {},
    { errors },
    HTTP2,
  )
  const size = 2 ** 30
  truncateSync(join(root, 'huge'), size)
  const closed = () => until('the file to be closed', () => openFiles(root) === 0 && descriptors.files === 0)

  const socket = await connect()
  socket.socket.pause()
  socket.write('GET /huge HTTP/1.1\r\nHost: a\r\n\r\n')
  await until('the file to be open', () => openFiles(root) === 1)
  socket.socket.destroy()
  t.ok((await accessLine('/huge')).bytesOut < size / 4)
  await closed()

  const client = http2Client(t, url)
  const begun = () =>
    new Promise((resolve) => {
      const stream = client.open('/huge').on('response', () => resolve(stream))
    })
  const stream = await begun()
  t.equal(openFiles(root), 1)
  stream.close(8)
  for (let count = 0; count < 20; count++) client.open('/huge').close(8)
  await client.request('/large')
  await closed()

  await request('/large', { method: 'HEAD' })
  for (const headers of [
    { 'if-none-match': '*' },
    { 'if-match': '"x"' },
    { range: 'bytes=-0' },
    { range: 'bytes=1-' },
  ]) {
    await get('/large', headers)
  }
  await closed()

  const cut = await begun()
  truncateSync(join(root, 'huge'), 0)
  t.equal((await replyOf(cut)).complete, false, 'a file that shrinks does not look whole')
  await closed()
})

t.test('a file is not opened once the budget of descriptors is spent', ON_LINUX, async (t) => {
  const { url } = await site(t, { a: 'a' }, {}, {}, HTTP2)
  const client = http2Client(t, url)
  t.equal((await client.request('/a')).status, 200)
  const { limit } = descriptors
  descriptors.files += limit
  const { status, json, headers } = await client.request('/a')
  descriptors.files -= limit
  t.same([status, json.code, headers['retry-after']], [503, 'overloaded', '1'])
  t.equal((await client.request('/a')).status, 200)
})
