import t from 'tap'
import { expectEach, route, routerOf } from './harness.js'

t.test('a path beats a prefix, literals beat variables, and the longest prefix wins', async (t) => {
  const send = routerOf([
    route('all', {}),
    route('shop', { prefix: '/shop' }),
    route('items', { prefix: '/shop/items/' }),
    route('deep prefix', { prefix: '/shop/items/7' }),
    route('rest', { path: '/files/{+rest}' }),
    route('file', { path: '/files/{name}' }),
    route('late literal', { path: '/shop/{kind}/new' }),
    route('item', { path: '/shop/items/{id}' }),
    route('top', { path: '/shop/items/top' }),
  ])
  await expectEach(t, send, 'route', {
    '/': 'all',
    '/shopping': 'all',
    '/Shop': 'all',
    '/shop': 'shop',
    '/shop/': 'shop',
    '/shop/items': 'items',
    '/shop/items/': 'items',
    '/shop/items/7': 'item',
    '/shop/items/7/': 'deep prefix',
    '/shop/items/top': 'top',
    '/shop/items/new': 'item',
    '/shop/carts/new': 'late literal',
    '/files': 'all',
    '/files/': 'rest',
    '/files/a': 'file',
    '/files/a/b': 'rest',
  })
})

t.test('an exact host beats the longest wildcard, which beats any host, whatever their paths', async (t) => {
  const send = routerOf([
    route('any', { path: '/a' }),
    route('short', { host: ['*.test'] }),
    route('long', { host: ['*.shop.test'] }),
    route('exact', { host: ['eu.shop.test', '::1', 'bücher.example'] }),
    route('elsewhere', { host: ['us.shop.test'], prefix: '/b' }),
  ])
  const hosts = {
    'eu.shop.test': 'exact',
    'EU.Shop.Test.:8080': 'exact',
    '[::1]:8080': 'exact',
    'xn--bcher-kva.example': 'exact',
    'us.shop.test': 'long',
    'a.b.shop.test': 'long',
    'shop.test': 'short',
    'myshop.test': 'short',
    '.test': 'any',
    test: 'any',
    '': 'any',
  }
  for (const [host, name] of Object.entries(hosts)) t.equal((await send('/a', { host })).route, name, host)
})

t.test('methods, then more headers, then more parameters, then the order in the file decide', async (t) => {
  const send = routerOf([
    route('first', {}),
    route('second', {}),
    route('one parameter', { query: { v: '2' } }),
    route('two parameters', { query: { v: '2', q: 'é x' } }),
    route('one header', { headers: { a: '1' } }),
    route('two headers', { headers: { a: '1', b: 'é' } }),
    route('method', { methods: ['POST'] }),
  ])
  await expectEach(t, send, 'route', {
    '/': 'first',
    '/?v=2': 'one parameter',
    '/?%76=%32&v=3': 'one parameter',
    '/?v=3&v=2': 'first',
    '/??v=2': 'first',
    '/?q=%C3%A9+x&v=2': 'two parameters',
  })
  const headers = { A: '1', B: '\xc3\xa9' }
  t.equal((await send('/?v=2', { headers: { a: '1' } })).route, 'one header')
  t.equal((await send('/?v=2', { headers })).route, 'two headers')
  t.equal((await send('/?v=2', { headers, method: 'POST' })).route, 'method')
})

t.test('a variable must fit its constraint and the text around it, or the next route is tried', async (t) => {
  const send = routerOf([
    route('number', { path: '/o/{id:[0-9]{1,3}|x}' }),
    route('json', { path: '/o/é{name}.json' }),
    route('other', { path: '/o/{any}' }),
  ])
  await expectEach(t, send, 'route', {
    '/o/12': 'number',
    '/o/%31': 'number',
    '/o/1234': 'other',
    '/o/1x': 'other',
    '/o/1%0A': 'other',
    '/o/%C3%A9.json': 'other',
    '/o/': 404,
  })
  t.same((await send('/o/%C3%A9a%20b%2Ejson')).variables, { name: 'a b' })
  t.same((await send('/o/%2541%ff%')).variables, { any: '%41\ufffd%' })
})

t.test('a request that fails only on its method gets 405 with all that would do', async (t) => {
  const send = routerOf([
    route('read', { path: '/a', methods: ['GET'] }),
    route('write', { prefix: '/a', methods: ['PUT', 'GET'] }),
    route('beta', { prefix: '/', methods: ['PATCH'], headers: { beta: '1' } }),
  ])
  const { error } = await send('/a', { method: 'POST' })
  t.equal(error.code, 'method_not_allowed')
  t.same(error.headers, { allow: 'GET, HEAD, PUT' })
  t.equal((await send('/a', { method: 'HEAD' })).route, 'read')
  t.equal((await send('/a', { method: 'PUT' })).route, 'write')
  t.equal((await send('/b', { method: 'POST' })).error.code, 'no_route')
  t.equal((await send('*', { method: 'OPTIONS' })).error.code, 'no_route')
})

t.test('matching sees through dot segments, escapes and doubled slashes', async (t) => {
  const send = routerOf([route('all', {}), route('admin', { path: '/admin/café' })])
  const spellings = ['/x/../admin/', '/x/%2E%2e/admin/./', '//admin///', '/%61dmin/', '/../../admin/']
  for (const start of spellings) t.equal((await send(`${start}caf%c3%a9`)).route, 'admin', start)
  t.equal((await send('/admin/caf\xc3\xa9')).route, 'admin')
  t.equal((await send('/%2561dmin/caf%c3%a9')).route, 'all', 'an escape is decoded once')
})

t.test('only dot segments change in what is forwarded', async (t) => {
  const send = routerOf([route('all', {})])
  const same = [
    '/a%2Fb/c%20d',
    '/a//b',
    '//a',
    '/c;jsessionid=7',
    '/a%ff',
    '/50%',
    '/a\\b',
    '/.a/..b/...',
    '/?',
    '/?a=/../%',
  ]
  await expectEach(t, send, 'sent', {
    ...Object.fromEntries(same.map((target) => [target, target])),
    '/a/./b%2f/../c?x=/../': '/a/c?x=/../',
    '/a/b/..': '/a/',
    '/a/%2e': '/a/',
    '/a//../b': '/a/b',
    '/..': '/',
  })
})
