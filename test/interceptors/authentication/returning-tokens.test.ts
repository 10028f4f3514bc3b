import { generateKeyPairSync, webcrypto } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { mock } from 'node:test'
import t, { type Test } from 'tap'
import { Cancellation } from '../../../src/http/cancellation.js'
import { GatewayError } from '../../../src/http/gateway-error.js'
import { Verdicts } from '../../../src/interceptors/jwt/verdicts.js'
import { Verifier } from '../../../src/interceptors/jwt/verifier.js'
import { silentLog } from '../../../src/telemetry/log.js'
import { FakeClock } from '../../support/fake-clock.js'
import { startGateway } from '../../support/gateway.js'
import { tempFolder } from '../../support/temp-folder.js'
import { upstream } from '../../support/upstream.js'
import { until } from '../../support/wait.js'
import { moduleFile } from '../module/fixtures.js'
import { bearer, issuerKey, secret, sign } from './fixtures.js'

const MINUTE = 60_000

/** Counts the signatures that are checked. */
function countChecks(t: Test) {
  const { mock: spy } = mock.method(webcrypto.subtle, 'verify')
  t.teardown(() => spy.restore())
  return () => spy.callCount()
}

/** Stops the calendar, by which tokens expire, and gives a function that sets it in milliseconds. */
function fakeDate(t: Test) {
  let now = 0
  class FakeDate extends Date {
    constructor(time = now) {
      super(time)
    }
    static now = () => now
  }
  t.intercept(globalThis, 'Date', { value: FakeDate })
  return (time: number) => (now = time)
}

/** A route `/N` for each `jwt`. */
const routesWith = (...jwts: object[]) => ({
  routes: jwts.map((jwt, at) => ({
    name: `r${at}`,
    match: { prefix: `/${at}` },
    respond: {},
    interceptors: [{ jwt }],
  })),
})

async function setUp(t: Test, ...jwts: object[]) {
  const clock = new FakeClock()
  const gateway = await startGateway(t, routesWith(...jwts), { clock })
  const statusOf = async (token: string, route = 0) => (await gateway.request(`/${route}`, bearer(token))).status
  return { gateway, clock, statusOf, checks: countChecks(t) }
}

async function withIssuer(t: Test, ...keys: ReturnType<typeof issuerKey>[]) {
  const issuer = { keys }
  const server = await upstream(t, (_, response) =>
    response.end(JSON.stringify({ keys: issuer.keys.map(({ jwk }) => jwk) })),
  )
  return { issuer, fetches: server.requests, ...(await setUp(t, { jwksUrl: server.url })) }
}

const verifierWith = (settings = {}) =>
  new Verifier({ secret, claims: {}, clockTolerance: 0, ...settings } as never, undefined, {
    clock: new FakeClock(),
    log: silentLog,
  } as never)

t.test('a token is verified once, however many bring it at once, and also across a reload', async (t) => {
  const { gateway, statusOf, checks } = await setUp(t, { secret })
  const token = await sign()
  t.same(new Set(await Promise.all(Array.from({ length: 20 }, () => statusOf(token)))), new Set([200]))
  await gateway.reload(routesWith({ secret }))
  t.same([await statusOf(token), checks()], [200, 1])
})

t.test('a client that leaves does not fail the others with its token', async (t) => {
  const verifier = verifierWith()
  const checks = countChecks(t)
  const token = await sign({ sub: 'ada' })
  const clients = [new Cancellation(), new Cancellation(), new Cancellation()]
  const [first, leaving, staying] = clients.map((client) => verifier.verify(token, client))
  for (const client of clients.slice(0, 2)) client.cancel(new GatewayError('client_closed'))
  await t.rejects(leaving as Promise<unknown>, { code: 'client_closed' })
  t.same([await staying, checks()], [{ sub: 'ada' }, 1])
  t.not(await staying, await first)
})

t.test('only the whole token is recognised', async (t) => {
  const { statusOf, checks } = await setUp(t, { secret })
  const token = await sign({ sub: 'ada' })
  const [head, payload, signature] = token.split('.')
  const [otherHead, otherPayload] = (await sign({ sub: 'bob' }, secret, { kid: 'a' })).split('.')
  t.equal(await statusOf(token), 200)
  const altered = [
    `${head}.${otherPayload}.${signature}`,
    `${otherHead}.${payload}.${signature}`,
    `${head}.${payload}.A${signature}`,
    `${token}A`,
    token.slice(0, -1),
    signature,
  ]
  for (const other of altered) t.equal(await statusOf(other), 401, other)
  const before = checks()
  t.same([await statusOf(token), checks()], [200, before])
})

for (const tolerance of [0, 1500, 30_000]) {
  t.test(`a known token is valid at the same times as a new one, with a tolerance of ${tolerance} ms`, async (t) => {
    const setDate = fakeDate(t)
    const known = verifierWith({ clockTolerance: tolerance })
    const token = await sign({ nbf: 1000, exp: 2000 })
    const outcomeOf = async (verifier: Verifier) => {
      try {
        return (await verifier.verify(token, new Cancellation())) && 'valid'
      } catch (error) {
        return error.detail ?? error.message
      }
    }
    const seen = new Set()
    for (const edge of [1_000_000 - tolerance, 2_000_000 + tolerance]) {
      for (const offset of [-1000, -501, -500, -1, 0, 1, 499, 500, 1000]) {
        setDate(1_500_000)
        t.equal(await outcomeOf(known), 'valid')
        setDate(edge + offset)
        const outcome = await outcomeOf(known)
        t.equal(outcome, await outcomeOf(verifierWith({ clockTolerance: tolerance })), `at ${edge + offset}`)
        seen.add(outcome)
      }
    }
    t.same([...seen], ['The token is not valid yet.', 'valid', 'The token has expired.'])
  })
}

t.test("one route's verdict does not serve another", async (t) => {
  const others = [{ secret: `${secret}!` }, { issuer: 'b' }, { audience: 'b' }, { algorithms: 'HS512' }]
  const { statusOf } = await setUp(t, ...[{}, ...others, { claims: { sub: 'b' } }].map((own) => ({ secret, ...own })))
  const token = await sign({ iss: 'a', aud: 'a', sub: 'a' })
  const statuses = []
  for (const route of [0, 1, 2, 3, 4, 5, 5, 0]) statuses.push(await statusOf(token, route))
  t.same(statuses, [200, 401, 401, 401, 401, 403, 403, 200])
})

t.test('a verdict ends with a change of the settings, the secret or the key file', async (t) => {
  const { gateway, statusOf } = await setUp(t, { secret })
  const token = await sign({ aud: 'a' })
  for (const change of [{ audience: 'b' }, { secret: `${secret}!` }]) {
    await gateway.reload(routesWith({ secret }))
    t.equal(await statusOf(token), 200)
    await gateway.reload(routesWith({ secret, ...change }))
    t.equal(await statusOf(token), 401)
  }
  const publicKey = join(tempFolder(t), 'key.pem')
  const [first, second] = [generateKeyPairSync('ed25519'), generateKeyPairSync('ed25519')]
  const signed = await sign({}, first.privateKey, { alg: 'EdDSA' })
  const statuses = []
  for (const pair of [first, second]) {
    writeFileSync(publicKey, pair.publicKey.export({ type: 'spki', format: 'pem' }))
    await gateway.reload(routesWith({ publicKey }))
    statuses.push(await statusOf(signed))
  }
  t.same(statuses, [200, 401])
})

for (const [change, kid] of Object.entries({ 'leaves the set': 'other', 'changes under its id': 'one' })) {
  t.test(`a verdict ends when its key ${change}`, async (t) => {
    const key = issuerKey('one')
    const { issuer, clock, statusOf } = await withIssuer(t, key)
    const token = await key.sign()
    t.equal(await statusOf(token), 200)
    issuer.keys = [issuerKey(kid)]
    clock.advance(5 * MINUTE)
    t.equal(await statusOf(token), 200, 'the known token starts the refresh')
    await until('it is refused', async () => (await statusOf(token)) === 401)
  })
}

t.test('after a long quiet a known token waits for the keys', async (t) => {
  const key = issuerKey('one')
  const { issuer, clock, statusOf } = await withIssuer(t, key)
  const token = await key.sign()
  t.equal(await statusOf(token), 200)
  issuer.keys = []
  clock.advance(10 * MINUTE)
  t.equal(await statusOf(token), 401)
})

t.test('a verdict outlives a fetch that brings the same keys', async (t) => {
  const key = issuerKey('one')
  const { fetches, statusOf, checks } = await withIssuer(t, key)
  const token = await key.sign()
  t.equal(await statusOf(token), 200)
  t.equal(await statusOf(await key.sign({}, { kid: 'unknown' })), 401)
  t.same([await statusOf(token), fetches.length, checks()], [200, 2, 1])
})

t.test('a module that changes the claims changes them for its own request only', async (t) => {
  const module = moduleFile(
    t,
    `export default (_, { Body, createResponse }) => async ({ context: { claims } }) => {
      claims.sub += '!'
      claims.realm.roles.push('admin')
      return createResponse(200, undefined, Body.of(JSON.stringify(claims)))
    }`,
  )
  const interceptors = [{ jwt: { secret } }, { module }]
  const gateway = await startGateway(t, { routes: [{ name: 'all', respond: {}, interceptors }] })
  const token = await sign({ sub: 'ada', realm: { roles: ['clerk'] } })
  for (let count = 0; count < 3; count++) {
    const { text } = await gateway.request('/', bearer(token))
    t.same(JSON.parse(text), { sub: 'ada!', realm: { roles: ['clerk', 'admin'] } })
  }
})

t.test('refused tokens push out no accepted one', async (t) => {
  const verifier = verifierWith({ claims: { sub: ['ada'] } })
  const checks = countChecks(t)
  const accepts = async (token: string) => verifier.verify(token, new Cancellation())
  const token = await sign({ sub: 'ada' })
  await accepts(token)
  // Of each kind, more than would fill the store.
  const filler = 'x'.repeat(2 ** 20)
  for (let jti = 0; jti < 6; jti++) {
    await t.rejects(accepts(await sign({ sub: 'bob', jti: `${jti}`, filler })), { code: 'forbidden' })
    await t.rejects(accepts(await sign({ sub: 'ada', exp: jti, filler })), { code: 'unauthorized' })
  }
  const before = checks()
  await accepts(token)
  t.equal(checks(), before)
})

t.test('the verdicts of all verifiers together are bounded in number and in bytes', async (t) => {
  const verdict = { claims: '{}', notBefore: 0, expiresAt: Infinity, keysVersion: undefined }
  for (const [count, length] of [
    [32_768, 8],
    [1024, 16 * 1024],
  ]) {
    const [quiet, busy] = [new Verdicts(), new Verdicts()]
    quiet.set('idle', verdict)
    quiet.set('in use', verdict)
    for (let at = 0; at < count; at++) {
      busy.set(String(at).padStart(length, 'x'), verdict)
      quiet.get('in use')
    }
    t.same([quiet.get('idle'), quiet.get('in use')], [undefined, verdict])
  }
})
