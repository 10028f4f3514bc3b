import t from 'tap'
import { GatewayError } from '../../src/http/gateway-error.js'
import { HeaderList } from '../../src/http/header-list.js'
import { createResponse } from '../../src/http/messages.js'
import { route, routerOf } from './harness.js'

/** `expected` maps what the upstream says to what the client gets; `null` for the same. */
async function expectMapped(
  t,
  { match = { prefix: '/api' }, rewrite, target = '/api/x', client, error, ...upstream },
  expected,
) {
  for (const [location, wanted] of Object.entries(expected)) {
    const answer = () => createResponse(302, new HeaderList(['Location', location]), undefined, error)
    const { headers } = await routerOf([route('r', match, { rewrite })], { answer, ...upstream })(target, client)
    t.same(headers.raw, ['Location', wanted ?? location], location)
  }
}

t.test("the upstream's origin becomes the one that the client used", async (t) => {
  const client = { scheme: 'https', host: 'shop.test:8443' }
  await expectMapped(
    t,
    { baseUrls: ['http://a.test', 'http://b.test:3000'], client },
    {
      'http://a.test/api/%7e y?q=%2f#top': 'https://shop.test:8443/api/%7e y?q=%2f#top',
      'HTTP://A.test:80': 'https://shop.test:8443/',
      '//b.test:3000/login': 'https://shop.test:8443/login',
      'https://a.test/api': null,
      'http://a.test:81/api': null,
      'http://a.test.example/api': null,
      'http://a.test@other.test/api': null,
      'http://[/': null,
      'mailto:a@a.test': null,
      '/login': null,
      '': null,
    },
  )
  await expectMapped(t, { client: { host: '' } }, { 'http://app.test:3000/api/y': '/api/y' })
})

t.test('the base path and the rewritten prefix are taken back', async (t) => {
  await expectMapped(
    t,
    { baseUrls: ['http://app.test/base/'], rewrite: { prefix: '/v2' } },
    {
      '/base/v2/y?next=/base/v2': '/api/y?next=/base/v2',
      '/base/v2': '/api',
      '/base/v2/': '/api/',
      'http://app.test/base/v2/y': 'http://gateway.test/api/y',
      '/base/v22': '/v22',
      '/base': '/',
      '/basement': null,
      'http://app.test/elsewhere': null,
      'https://other.test/base/v2/y': null,
      'y/z': null,
      '?page=2': null,
    },
  )
  await expectMapped(t, { rewrite: { prefix: '/' } }, { '/': '/api/', '/login': '/api/login', '//other.test/': null })
})

t.test('mapping never makes a path that reads as another host', async (t) => {
  await expectMapped(
    t,
    { baseUrls: ['http://app.test/base'] },
    {
      '/base//other.test': '/other.test',
      '/base/\\other.test': '/other.test',
      '/base/\t/other.test': '/other.test',
    },
  )
})

t.test('a path template is undone as far as it can be known', async (t) => {
  const alike = { match: { path: '/orders/{id}' }, rewrite: { path: '/v2/orders/{id}' }, target: '/orders/7' }
  await expectMapped(t, alike, { '/v2/orders/8': '/orders/8', '/v2/orders/7/': '/orders/7/', '/login': null })
  const unlike = { match: { path: '/ping' }, rewrite: { path: '/health' }, target: '/ping' }
  await expectMapped(t, unlike, { '/health?full': '/ping?full', '/health/': '/ping/', '/health/db': null })
})

t.test("an upstream that is sent the client's host may answer with it", async (t) => {
  const rewrite = { prefix: '/v2' }
  await expectMapped(
    t,
    { rewrite, preservesHost: true },
    {
      'https://Gateway.test/v2/y': 'https://Gateway.test/api/y',
      'http://my-gateway.test/v2/y': null,
    },
  )
  await expectMapped(t, { rewrite }, { 'http://gateway.test/v2/y': null })
})

t.test('nothing is mapped when it is turned off, or when an error rule wrote it', async (t) => {
  await expectMapped(t, { rewrite: { prefix: '/', location: false } }, { '/y': null, 'http://app.test:3000/y': null })
  await expectMapped(t, { rewrite: { prefix: '/' }, error: new GatewayError('upstream_error') }, { '/login': null })
})
