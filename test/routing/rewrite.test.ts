import t from 'tap'
import { expectEach, route, routerOf } from './harness.js'

const rewriting = (match, rewrite) => routerOf([route('r', match, { rewrite })])

t.test('replacing a prefix keeps every byte that follows it', async (t) => {
  for (const slash of ['', '/']) {
    await expectEach(t, rewriting({ prefix: `/foo${slash}` }, { prefix: `/xyz${slash}` }), 'sent', {
      '/foo': '/xyz',
      '/foo/': '/xyz/',
      '/foo/a//b': '/xyz/a//b',
      '//%66oo//a%2Fb%ff?q=%2B+': '/xyz//a%2Fb%ff?q=%2B+',
      '/foo?': '/xyz?',
    })
  }
})

t.test('a prefix can be dropped, added, or given a query', async (t) => {
  await expectEach(t, rewriting({ prefix: '/a/b' }, { prefix: '/' }), 'sent', {
    '/a/b': '/',
    '/a/b/': '/',
    '/a/b?x': '/?x',
    '/a//b/c': '/c',
  })
  await expectEach(t, rewriting({ prefix: '/' }, { prefix: '/é 1' }), 'sent', { '/a': '/%C3%A9%201/a' })
  await expectEach(t, rewriting({ prefix: '/a' }, { prefix: '/b?v=2' }), 'sent', { '/a/c?d': '/b/c?v=2&d' })
})

t.test('a variable is never encoded twice', async (t) => {
  await expectEach(t, rewriting({ path: '/o/{id}' }, { path: '/v2/{id}/x' }), 'sent', {
    '/o/a%20b': '/v2/a%20b/x',
    '/o/a%2Fb': '/v2/a%2Fb/x',
    '/o/%2541%ff': '/v2/%2541%ff/x',
    '/o/50%': '/v2/50%25/x',
    '/o/\xc3\xa9': '/v2/%C3%A9/x',
    '/o/a;b': '/v2/a%3Bb/x',
  })
  await expectEach(t, rewriting({ path: '/o/{+rest}' }, { path: '/v2/{+rest}' }), 'sent', {
    '/o/': '/v2/',
    '/o/a%2Fb//c%3F;d/': '/v2/a%2Fb//c%3F;d/',
    '/o/caf%C3%A9%25': '/v2/caf%C3%A9%25',
  })
})

t.test('a template may begin with an expression that brings the slash', async (t) => {
  await expectEach(t, rewriting({ path: '/{a}/{b}' }, { path: '{/b,a}' }), 'sent', { '/1/2': '/2/1' })
})

t.test('a length counts characters, not the bytes that spell them', async (t) => {
  const send = rewriting({ path: '/{name}' }, { path: '/{name:2}/{name}' })
  await expectEach(t, send, 'sent', { '/%C3%A9%20x': '/%C3%A9%20/%C3%A9%20x' })
})

t.test("the client's query follows the rewrite's, to which a variable cannot add", async (t) => {
  await expectEach(t, rewriting({ path: '/s/{+q}' }, { path: '/search?q={+q}' }), 'sent', {
    '/s/a/b': '/search?q=a/b',
    '/s/a&admin=1+;?page=2': '/search?q=a%26admin%3D1%2B%3B&page=2',
    '/s/a?': '/search?q=a',
  })
  await expectEach(t, rewriting({ path: '/s/{q}' }, { path: '/search{?q}' }), 'sent', {
    '/s/a%20b?x': '/search?q=a%20b&x',
  })
})

t.test('a variable cannot climb out of the rewritten path', async (t) => {
  await expectEach(t, rewriting({ path: '/f/{name}.json' }, { path: '/data/{name}/meta' }), 'sent', {
    '/f/a.json': '/data/a/meta',
    '/f/...json': 400,
    '/f/%2e%2E.json': 400,
    '/f/..json': 400,
    '/f/a%2F...json': 400,
    '/f/....json': '/data/.../meta',
  })
  await expectEach(t, rewriting({ path: '/{a}x/{b}x' }, { path: '/data/{a}{b}/meta' }), 'sent', { '/.x/.x': 400 })
})
