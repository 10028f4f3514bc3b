import { generateKeyPairSync } from 'node:crypto'
import { CompactSign } from 'jose'
import t from 'tap'
import { startGateway } from '../../support/gateway.js'
import { bearer, guarded, inSeconds, secret, sign } from './fixtures.js'

const encoded = (json: object) => Buffer.from(JSON.stringify(json)).toString('base64url')
const signText = (json: string) =>
  new CompactSign(Buffer.from(json)).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret))

t.test('a request with no bearer token gets a challenge with no error', async (t) => {
  const { gateway } = await guarded(t, { jwt: { secret } })
  const token = await sign()
  for (const headers of [{}, { authorization: 'Basic YTpi' }, { authorization: `Bearer${token}` }]) {
    const reply = await gateway.request(`/?access_token=${token}`, { headers })
    t.same([reply.status, reply.headers['www-authenticate']], [401, 'Bearer realm="sluice"'])
  }
  t.equal((await gateway.request('/', { headers: { authorization: `bEARER  ${token}` } })).status, 200)
  const twice = await gateway.request('/', { headers: { Authorization: [`Bearer ${token}`, 'Bearer other'] } })
  t.match([twice.status, twice.headers['www-authenticate']], [400, /error="invalid_request"/])
})

t.test('a bad token is told what is wrong with it', async (t) => {
  const { gateway, app } = await guarded(t, {
    jwt: { secret, issuer: ['a', 'b'], audience: 'shop', algorithms: 'HS256' },
  })
  const good = { iss: 'b', aud: ['other', 'shop'], exp: inSeconds(3600) }
  const [head, payload, signature] = (await sign(good)).split('.')
  const cases = [
    ['has expired', await sign({ ...good, exp: inSeconds(-1) })],
    ['is not valid yet', await sign({ ...good, nbf: inSeconds(3000) })],
    ['is not from an accepted issuer', await sign({ ...good, iss: 'c' })],
    ['is not from an accepted issuer', await sign({ ...good, iss: undefined })],
    ['is not meant for this audience', await sign({ ...good, aud: 'shops' })],
    ['is not meant for this audience', await sign({ ...good, aud: undefined })],
    ['has a wrong signature', await sign(good, `${secret}!`)],
    ['has a wrong signature', `${head}.${encoded({ ...good, sub: 'root' })}.${signature}`],
    ['has a wrong signature', `${head}.${payload}.`],
    ['is not signed with an accepted algorithm', `${encoded({ alg: 'none' })}.${payload}.`],
    ['is not signed with an accepted algorithm', await sign(good, secret, { alg: 'HS384' })],
    ['is malformed', `${encoded({ alg: 'HS256', crit: ['x'], x: 1 })}.${payload}.${signature}`],
    ['is malformed', await signText(JSON.stringify({ ...good, exp: 'never' }))],
    ['is malformed', await signText('[]')],
    ...['', 'a.b.c', 'a.b', 'a.b.c.d.e', `${head}.${payload}.${signature} x`].map((text) => ['is malformed', text]),
  ]
  for (const [fault, token] of cases) {
    const { status, headers, json } = await gateway.request('/', bearer(token))
    const challenge = `Bearer realm="sluice", error="invalid_token", error_description="The token ${fault}."`
    t.same([status, json.code, headers['www-authenticate']], [401, 'unauthorized', challenge], fault)
  }
  t.equal(app.requests.length, 0)
  t.equal((await gateway.request('/', bearer(await sign(good)))).status, 200)
})

t.test('clockTolerance stretches both ends', async (t) => {
  const { gateway } = await guarded(t, { jwt: { secret, clockTolerance: '1h' } })
  const statusOf = async (claims) => (await gateway.request('/', bearer(await sign(claims)))).status
  t.equal(await statusOf({ exp: inSeconds(-1800), nbf: inSeconds(1800) }), 200)
  t.equal(await statusOf({ exp: inSeconds(-3601) }), 401)
})

t.test('each kind of public key takes its own algorithms, and is never taken for a secret', async (t) => {
  const pairs = [
    [generateKeyPairSync('rsa', { modulusLength: 2048 }), ['RS256', 'PS512']],
    [generateKeyPairSync('ec', { namedCurve: 'P-256' }), ['ES256']],
    [generateKeyPairSync('ec', { namedCurve: 'P-384' }), ['ES384']],
    [generateKeyPairSync('ec', { namedCurve: 'P-521' }), ['ES512']],
    [generateKeyPairSync('ed25519'), ['EdDSA', 'Ed25519']],
  ] as const
  for (const [pair, algorithms] of pairs) {
    const publicKey = String(pair.publicKey.export({ type: 'spki', format: 'pem' }))
    const { gateway } = await guarded(t, { jwt: { publicKey } })
    for (const alg of algorithms) {
      t.equal((await gateway.request('/', bearer(await sign({}, pair.privateKey, { alg })))).status, 200, alg)
    }
    t.match((await gateway.request('/', bearer(await sign({}, publicKey)))).json.detail, 'accepted algorithm')
  }
})

t.test('claims must each be, or hold, one of their values', async (t) => {
  const claims = { scope: 'read', 'realm.roles': ['admin', 'ops'], 'https://shop.test/ok': true, level: 3 }
  const { gateway } = await guarded(t, { jwt: { secret, claims } })
  const good = { scope: 'write read', realm: { roles: ['dev', 'ops'] }, 'https://shop.test/ok': true, level: 3 }
  const ask = async (change) => gateway.request('/', bearer(await sign({ ...good, ...change })))
  for (const change of [{}, { scope: ['read'] }, { realm: { roles: 'admin' } }])
    t.equal((await ask(change)).status, 200)
  const lacking = [
    { scope: 'reader' },
    { scope: undefined },
    { realm: { roles: 'not admin' } },
    { realm: { roles: [['admin']] } },
    { realm: null },
    { 'https://shop.test/ok': false },
    { level: 30 },
  ]
  for (const change of lacking) {
    const { status, headers } = await ask(change)
    t.match([status, headers['www-authenticate']], [403, /error="insufficient_scope"/], JSON.stringify(change))
  }
})

t.test('{jwt.CLAIM} stays text wherever it lands', async (t) => {
  const request = { set: { 'x-user': '{jwt.sub}', 'x-roles': '{jwt.realm.roles}', 'x-own': '{jwt.constructor}' } }
  const { gateway, app } = await guarded(
    t,
    { jwt: { secret } },
    { headers: { request, response: { set: { 'x-for': '{jwt.sub}' } } }, query: { set: { user: '{jwt.sub}' } } },
  )
  const reply = await gateway.request('/', bearer(await sign({ sub: 'a&b\r\nx: y', realm: { roles: ['ops'] } })))
  const [{ url, headers }] = app.requests.all
  t.equal(url, '/?user=a%26b%0D%0Ax%3A%20y')
  t.has(headers, { 'x-user': 'a&b  x: y', 'x-roles': '["ops"]', 'x-own': '' })
  t.equal(reply.headers['x-for'], 'a&b  x: y')
  const refused = await gateway.request('/', bearer(await sign({ sub: 'root' }, `${secret}!`)))
  t.equal(refused.headers['x-for'], '')
})

t.test('a long number in a claim keeps its digits', async (t) => {
  const gateway = await startGateway(t, {
    routes: { interceptors: { jwt: { secret } }, respond: { body: { id: '{jwt.id}' } } },
  })
  const reply = await gateway.request('/', bearer(await signText('{"id":9007199254740993}')))
  t.same(reply.json, { id: '9007199254740993' })
})
