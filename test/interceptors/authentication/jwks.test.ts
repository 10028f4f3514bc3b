import type { ServerResponse } from 'node:http'
import t, { type Test } from 'tap'
import { Cancellation } from '../../../src/http/cancellation.js'
import { GatewayError } from '../../../src/http/gateway-error.js'
import { KeySet } from '../../../src/interceptors/jwt/key-set.js'
import { silentLog } from '../../../src/telemetry/log.js'
import { FakeClock } from '../../support/fake-clock.js'
import { upstream } from '../../support/upstream.js'
import { bearer, guarded, issuerKey, sign } from './fixtures.js'

const MINUTE = 60_000
const [old, fresh] = [issuerKey('old'), issuerKey('fresh')]

type Key = ReturnType<typeof issuerKey>
const publishing =
  (...keys: Key[]) =>
  (response: ServerResponse): unknown =>
    response.end(JSON.stringify({ keys: keys.map(({ jwk }) => jwk) }))

async function setUp(t: Test, answer = publishing(old)) {
  const clock = new FakeClock()
  const issuer = { answer }
  const server = await upstream(t, (_, response) => issuer.answer(response))
  const started = await guarded(t, { jwt: { jwksUrl: `${server.url}/keys?key=hush` } }, {}, clock)
  const ask = async (key: Key, header = {}) => started.gateway.request('/', bearer(await key.sign({}, header)))
  const statusOf = async (key: Key, header = {}) => (await ask(key, header)).status
  return { ...started, clock, issuer, server, fetches: server.requests, ask, statusOf }
}

const times = <T>(count: number, run: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => run(index)))

t.test('many first requests share one fetch, which carries nothing of theirs and outlives a reload', async (t) => {
  const { gateway, config, fetches, statusOf } = await setUp(t)
  t.same(new Set(await times(20, () => statusOf(old))), new Set([200]))
  await gateway.reload(config)
  t.equal(await statusOf(old), 200)
  t.equal(fetches.length, 1)
  t.equal(fetches.all[0].url, '/keys?key=hush')
  t.notOk(fetches.all[0].headers.authorization)
})

t.test('a new key works at once, also after a reload, and takes the place of the old', async (t) => {
  const { gateway, config, issuer, statusOf } = await setUp(t)
  await statusOf(old)
  await gateway.reload(config)
  issuer.answer = publishing(fresh)
  t.same(new Set(await times(10, () => statusOf(fresh))), new Set([200]))
  t.equal(await statusOf(old), 401)
})

t.test('unknown key ids cause one fetch in five seconds', async (t) => {
  const { clock, issuer, fetches, statusOf } = await setUp(t)
  await statusOf(old)
  for (const round of [1, 2])
    t.same(new Set(await times(20, (n) => statusOf(fresh, { kid: `${round}.${n}` }))), new Set([401]))
  t.equal(fetches.length, 2)
  issuer.answer = publishing(old, fresh)
  clock.advance(4999)
  t.equal(await statusOf(fresh), 401)
  clock.advance(1)
  t.equal(await statusOf(fresh), 200)
  t.equal(fetches.length, 3)
})

t.test('a token cannot bring its own key, or have a published one taken for a secret', async (t) => {
  const { gateway, server, fetches, statusOf } = await setUp(t)
  t.equal((await gateway.request('/', bearer(await sign({}, JSON.stringify(old.jwk), { kid: 'old' })))).status, 401)
  t.equal(fetches.length, 0)
  t.equal(await statusOf(fresh, { jwk: fresh.jwk, jku: `${server.url}/mine` }), 401)
  t.equal(await statusOf(fresh, { kid: 'old' }), 401)
  t.same(
    fetches.all.map(({ url }) => url),
    ['/keys?key=hush'],
  )
})

t.test('a token with no key id is tried against each key, and finds a new one', async (t) => {
  const [a, b, c] = [issuerKey(), issuerKey(), issuerKey()]
  const { gateway, issuer, statusOf } = await setUp(t, publishing(a, b))
  t.equal(await statusOf(b), 200)
  t.equal((await gateway.request('/', bearer(await b.sign({ exp: 1 })))).json.detail, 'The token has expired.')
  issuer.answer = publishing(c)
  t.equal(await statusOf(c), 200)
  t.equal(await statusOf(a), 401)
})

t.test('after five minutes the keys are refreshed while requests go on', async (t) => {
  const { clock, issuer, fetches, statusOf } = await setUp(t)
  await statusOf(old)
  let held: ServerResponse
  issuer.answer = (response) => (held = response)
  clock.advance(5 * MINUTE)
  t.equal(await statusOf(old), 200)
  await fetches.at(1)
  t.equal(await statusOf(old), 200)
  issuer.answer = publishing(fresh)
  issuer.answer(held)
  t.equal(await statusOf(fresh), 200)
  t.equal(fetches.length, 2)
})

t.test('after a long quiet, a key that was withdrawn lets nobody in', async (t) => {
  const { clock, issuer, statusOf } = await setUp(t)
  await statusOf(old)
  issuer.answer = publishing()
  clock.advance(10 * MINUTE)
  t.equal(await statusOf(old), 401)
})

const outages: Record<string, (response: ServerResponse) => unknown> = {
  'an error': (response) => response.writeHead(503).end('{"keys":[]}'),
  'a redirect': (response) => response.writeHead(302, { location: '/other' }).end(),
  'a page': (response) => response.end('<html>'),
  'other JSON': (response) => response.end('{"keys":"none"}'),
  'too much': (response) => response.end(`{"keys":[]}${' '.repeat(2 ** 20)}`),
  'a reset': (response) => response.destroy(),
}
for (const [name, outage] of Object.entries(outages)) {
  t.test(`${name} from the issuer leaves the last keys in place`, async (t) => {
    const { gateway, clock, issuer, fetches, statusOf } = await setUp(t)
    await statusOf(old)
    issuer.answer = outage
    clock.advance(24 * 60 * MINUTE)
    t.equal(await statusOf(old), 200)
    await gateway.logs.find((line) => line.interceptor === 'routes.all.jwt.0')
    const before = fetches.length
    t.same([await statusOf(old), await statusOf(fresh)], [200, 401])
    t.equal(fetches.length, before)
    t.notMatch(JSON.stringify(gateway.logs.all), 'hush')
  })
}

t.test('with no keys yet nobody gets in, and the issuer is asked once a second', async (t) => {
  const { gateway, app, clock, issuer, fetches, ask, statusOf } = await setUp(t, outages['an error'])
  const reply = await ask(old)
  t.same([reply.status, reply.json.code], [502, 'jwks_error'])
  t.equal((await gateway.accessLine(reply)).cause, 'jwksUrl: answered 503')
  issuer.answer = publishing(old)
  t.same([await statusOf(old), fetches.length, app.requests.length], [502, 1, 0])
  clock.advance(1000)
  t.equal(await statusOf(old), 200)
})

t.test('an issuer that hangs is given five seconds', async (t) => {
  const { clock, fetches, statusOf } = await setUp(t, () => {})
  const status = statusOf(old)
  await fetches.at(0)
  clock.advance(5000)
  t.equal(await status, 502)
})

t.test('a key that cannot be used refuses only its own tokens', async (t) => {
  const damaged = { ...fresh, jwk: { ...fresh.jwk, x: 'AAAA' } }
  const { statusOf } = await setUp(t, publishing(damaged, old))
  t.same([await statusOf(fresh), await statusOf(old)], [401, 200])
})

t.test('a fetch goes on when its client leaves, and ends when the gateway closes', async (t) => {
  const fetches: Cancellation[] = []
  const hang = (cancellation: Cancellation) => new Promise<never>(() => fetches.push(cancellation))
  const set = new KeySet(hang, { clock: new FakeClock(), log: silentLog, id: 'jwt' })
  const client = new Cancellation()
  const keys = set.current(client)
  client.cancel(new GatewayError('client_closed'))
  await t.rejects(keys, { code: 'client_closed' })
  t.equal(fetches[0].reason, undefined)
  set.close()
  t.ok(fetches[0].reason)
})
