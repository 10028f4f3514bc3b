import t from 'tap'
import { read, write } from '../converters/formats.js'
import { startGateway } from '../support/gateway.js'
import { needs } from '../support/needs.js'
import { HTTPBIN, startHttpbin } from '../support/real-servers.js'

const CONVERSIONS = {
  form: { request: 'form' },
  multipart: { request: 'multipart' },
  xml: { request: 'xml' },
  cbor: { request: 'cbor' },
  json: { request: 'json', response: 'json' },
  accept: { response: 'accept' },
  utf16: { charset: 'utf-16' },
}

t.test('convert, before httpbin on gunicorn', needs('gunicorn', HTTPBIN), async (t) => {
  const routes = Object.entries(CONVERSIONS).map(([name, convert]) => ({
    name,
    match: { prefix: `/${name}` },
    rewrite: { prefix: '/' },
    upstream: 'httpbin',
    interceptors: [{ convert }],
  }))
  const gateway = await startGateway(t, { upstreams: { httpbin: { url: await startHttpbin(t) } }, routes })
  const post = async (route, format, value) => {
    const { bytes: body, type } = await write(format, value)
    return (await gateway.request(`/${route}/post`, { method: 'POST', body, headers: { 'content-type': type } })).json
  }
  const fields = { name: '中 & é', tags: ['a', 'b'] }

  t.test('a JSON client sends a form, files, XML and CBOR', async (t) => {
    t.same((await post('form', 'json', { ...fields, id: 2n ** 64n })).form, { ...fields, id: '18446744073709551616' })
    const image = { filename: '图.png', contentType: 'image/png', base64: '/9j/' }
    const upload = await post('multipart', 'json', { ...fields, image, note: { filename: 'n.txt', content: 'hi' } })
    t.same([upload.form, upload.files], [fields, { image: 'data:image/png;base64,/9j/', note: 'hi' }])
    t.match(
      (await post('xml', 'json', { a: fields })).data,
      '<a><name>中 &amp; é</name><tags>a</tags><tags>b</tags></a>',
    )
    t.equal((await post('cbor', 'json', { a: 1 })).data, 'data:application/octet-stream;base64,oWFhAQ==')
  })

  t.test('every format arrives as JSON', async (t) => {
    for (const format of ['form', 'multipart', 'xml', 'cbor']) {
      const value = format === 'xml' ? { a: fields } : fields
      t.same((await post('json', format, value)).json, value, format)
    }
  })

  t.test('XML comes back as JSON, and an image as it is', async (t) => {
    const { slideshow } = (await gateway.request('/json/xml')).json
    t.same([slideshow['@title'], slideshow.slide.length], ['Sample Slide Show', 2])
    t.equal((await gateway.request('/json/image/png')).bytes.toString('latin1', 1, 4), 'PNG')
  })

  t.test('compressed JSON comes back in the format that is asked for', async (t) => {
    const get = (path, accept) => gateway.request(`/accept${path}`, { headers: { accept } })
    t.equal(read('xml', (await get('/gzip', 'application/xml')).bytes).root.gzipped, 'true')
    t.equal(read('cbor', (await get('/deflate', 'application/cbor')).bytes).deflated, true)
    t.equal(read('form', (await get('/brotli', 'application/x-www-form-urlencoded')).bytes).brotli, 'true')
    t.equal((await get('/get', 'text/csv')).status, 406)
  })

  t.test('a page changes its charset', async (t) => {
    const [original, changed] = [
      await gateway.request('/json/encoding/utf8'),
      await gateway.request('/utf16/encoding/utf8'),
    ]
    t.equal(changed.headers['content-type'], 'text/html; charset=utf-16')
    t.equal(new TextDecoder('utf-16').decode(changed.bytes), original.text)
  })

  t.test('a converted response is revalidated', async (t) => {
    const get = (headers) => gateway.request('/accept/etag/v1', { headers: { accept: 'application/xml', ...headers } })
    t.equal((await get({ 'if-none-match': 'W/"v1~xml"' })).status, 304)
    t.equal((await get({ 'if-none-match': '"v1~json"' })).status, 200)
  })
})
