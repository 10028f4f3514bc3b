import t from 'tap'
import { chooseRequestId } from '../../src/server/request-id.js'
import { request } from '../support/client.js'
import { answer, echo, head, serve } from './serve.js'

async function forwarded(t, trustedProxies, ...fields) {
  const { send, requests } = await serve(t, echo, { trustedProxies })
  await send(head('GET /', ...fields))
  const { headers, context } = await requests.at(0)
  return { ...context, ...Object.fromEntries([...headers].map(([name]) => [name.toLowerCase(), headers.get(name)])) }
}
const TRUSTED = ['127.0.0.1', '10.0.0.0/8']

t.test('an untrusted client cannot say who it is', async (t) => {
  const names = ['X-Forwarded-For', 'X-Forwarded-Host', 'X-Forwarded-Port', 'X-Real-IP', 'X_Forwarded_For', 'Forwarded']
  const seen = await forwarded(
    t,
    ['10.0.0.0/8'],
    'X-Forwarded-Proto: https',
    ...names.map((name) => `${name}: 203.0.113.9`),
  )
  t.notMatch(JSON.stringify(seen), /203\.0\.113\.9|https/)
  t.has(seen, { clientIp: '127.0.0.1', 'x-forwarded-for': '127.0.0.1', 'x-forwarded-host': 'shop.test' })
})

t.test('behind trusted proxies the client is the rightmost address that is not one of them', async (t) => {
  const cases = [
    ['X-Forwarded-For: 198.51.100.1, 203.0.113.9, 10.1.1.1', '203.0.113.9'],
    ['X-Forwarded-For: 10.2.2.2, 10.1.1.1', '10.2.2.2'],
    ['X-Forwarded-For: 203.0.113.9:4711, ::ffff:10.1.1.1', '203.0.113.9'],
    ['X-Forwarded-For: ::ffff:203.0.113.9', '203.0.113.9'],
    ['X-Forwarded-For: 203.0.113.9, unknown, 10.1.1.1', '10.1.1.1'],
    ['X-Forwarded-For: ', '127.0.0.1'],
    ['Forwarded: for=198.51.100.1, For="[2001:db8::1]:4711";proto=https, for=10.1.1.1', '2001:db8::1'],
    ['Forwarded: for="198.51.100.1, for=203.0.113.9', '203.0.113.9'],
    ['Forwarded: for=198.51.100.1\r\nX-Forwarded-For: 203.0.113.9', '203.0.113.9'],
    ['Connection: X-Forwarded-For\r\nX-Forwarded-For: 203.0.113.9', '203.0.113.9'],
  ]
  for (const [field, clientIp] of cases) t.equal((await forwarded(t, TRUSTED, field)).clientIp, clientIp, field)
})

t.test("a trusted proxy's fields pass, with this hop added", async (t) => {
  const fields = ['X-Forwarded-For: 198.51.100.1', 'x-forwarded-for: 203.0.113.9', 'X-Forwarded-Proto: HTTPS']
  t.has(await forwarded(t, TRUSTED, ...fields, 'X-Forwarded-Host: www.test', 'X-Forwarded-Port: 443'), {
    scheme: 'https',
    host: 'shop.test',
    'x-forwarded-for': '198.51.100.1, 203.0.113.9, 127.0.0.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'www.test',
    'x-forwarded-port': '443',
  })
  t.has(await forwarded(t, TRUSTED, 'Forwarded: for=203.0.113.9;proto=https;host="www.test:8443"'), {
    scheme: 'https',
    forwarded: 'for=203.0.113.9;proto=https;host="www.test:8443", for=127.0.0.1',
    'x-forwarded-for': '203.0.113.9, 127.0.0.1',
    'x-forwarded-host': 'www.test:8443',
  })
})

t.test("Connection cannot remove the gateway's own fields", async (t) => {
  const seen = await forwarded(t, [], 'CDN-Loop: other', 'Connection: X-Forwarded-For, X-Request-Id, CDN-Loop, Host')
  t.match(seen, {
    host: 'shop.test',
    'x-forwarded-for': '127.0.0.1',
    'x-request-id': /./,
    'cdn-loop': /^other, sluice-/,
  })
})

t.test('a sane request id is kept, any other is replaced, and the response has it once', async (t) => {
  const { url, requests } = await serve(t, async () => answer('', ['x-request-id', 'from upstream']))
  const idFor = async (offered) => {
    const { headers } = await request(url, { headers: { 'x-request-id': offered } })
    t.equal(requests.all.at(-1).headers.get('x-request-id'), headers['x-request-id'])
    return headers['x-request-id']
  }
  t.equal(await idFor('Root=1-abc_2.3'), 'Root=1-abc_2.3')
  const made = []
  for (const offered of ['', 'a b', '"<x>', 'x'.repeat(129), ['a', 'b']]) made.push(await idFor(offered))
  t.equal(new Set(made.filter((id) => /^[\da-f-]{36}$/.test(id))).size, 5)
})

t.test('a request that comes back is a loop, and one from another gateway is not', async (t) => {
  const [first, second] = [await serve(t), await serve(t)]
  await request(first.url)
  const passed = ({ requests }) => ({ headers: { 'cdn-loop': requests.all[0].headers.get('cdn-loop') } })
  t.equal((await request(second.url, passed(first))).status, 200)
  t.has((await request(first.url, passed(second))).json, { status: 508, code: 'loop_detected' })
})

t.test('generated request ids are random UUIDs, also across the batches in which they are made', async (t) => {
  const ids = Array.from({ length: 2000 }, () => chooseRequestId(undefined))
  const uuid = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/
  t.equal(new Set(ids.filter((id) => uuid.test(id))).size, ids.length)
  const digitsAt = (at) => new Set(ids.map((id) => id[at])).size
  const expected = [...'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx'].map((place) => ({ x: 16, y: 4 })[place] ?? 1)
  t.same([...expected.keys()].map(digitsAt), expected)
})
