import t from 'tap'
import { problems } from '../config/fixtures.js'
import { forwardTo, startGateway } from '../support/gateway.js'
import { upstream } from '../support/upstream.js'

/** Each case is what the upstream sets and, if that differs, what the client gets. */
async function expectCookies(t, cookies, cases) {
  const sent = cases.map(([cookie]) => cookie)
  const app = await upstream(t, (_, response) => response.setHeader('SET-COOKIE', sent).end())
  const gateway = await startGateway(t, forwardTo(app.url, { interceptors: { cookies } }))
  const { headers } = await gateway.request('/')
  t.strictSame(
    headers['set-cookie'],
    cases.map((pair) => pair.at(-1)),
  )
}

t.test('a path is replaced by whole segments, and all other bytes stay', (t) =>
  expectCookies(t, { path: { from: '/app', to: '/shop' } }, [
    ['a=1; Path=/app', 'a=1; Path=/shop'],
    ['a=1;PATH = /app/cart/ ;HttpOnly', 'a=1;PATH = /shop/cart/ ;HttpOnly'],
    [
      'a=é; Expires=Wed, 21 Oct 2099 07:28:00 GMT; path=/app/',
      'a=é; Expires=Wed, 21 Oct 2099 07:28:00 GMT; path=/shop/',
    ],
    ['a=1; Path=/app/x; Path=/app/y', 'a=1; Path=/shop/x; Path=/shop/y'],
    ['a=1; Path=/apple'],
    ['a=1; Path=/App'],
    ['a=1; Path=/'],
    ['a=1; Path='],
    ['a=1'],
    ['path=/app'],
    ['a=path=/app; xpath=/app'],
  ]),
)

t.test('the root as either end', async (t) => {
  await expectCookies(t, { path: { from: '/', to: '/app/' } }, [
    ['a=1; Path=/', 'a=1; Path=/app'],
    ['a=1; Path=/x', 'a=1; Path=/app/x'],
    ['__Host-a=1; Secure; Path=/'],
  ])
  await expectCookies(t, { path: { from: '/app/', to: '/' } }, [
    ['a=1; Path=/app', 'a=1; Path=/'],
    ['a=1; Path=/app/', 'a=1; Path=/'],
    ['a=1; Path=/app/x', 'a=1; Path=/x'],
  ])
})

t.test('a domain matches in any case and with a leading dot, and can be removed', async (t) => {
  await expectCookies(t, { domain: { from: 'app.internal', to: 'shop.test' } }, [
    ['a=1; Domain=.App.Internal; Path=/', 'a=1; Domain=shop.test; Path=/'],
    ['a=1; Domain=eu.app.internal'],
  ])
  await expectCookies(t, { domain: { from: '.app.internal', to: '' }, path: { from: '/a', to: '/$&' } }, [
    ['a=1; Domain=app.internal; Path=/a; Secure', 'a=1; Path=/$&; Secure'],
  ])
})

t.test('settings that would break a cookie are refused', async (t) => {
  const report = (cookies) => problems({ route: { interceptors: [{ cookies }] } }).join('\n')
  t.match(report({}), /cookies: needs path or domain/)
  t.match(report({ path: { from: '/a' } }), /cookies\.path: to is missing/)
  t.match(report({ path: { from: 'a', to: '/' } }), /from: .*start it with a slash/)
  t.match(report({ path: { from: '/', to: '/a; Secure' } }), /to: .*is not a cookie path/)
  t.match(report({ domain: { from: 'a', to: 'https://b' } }), /to: .*has no scheme/)
})
