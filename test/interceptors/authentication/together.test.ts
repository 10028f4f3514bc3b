import { createPrivateKey } from 'node:crypto'
import t from 'tap'
import { certificateAuthority } from '../../support/certificates.js'
import { upstream } from '../../support/upstream.js'
import { bearer, guarded, issuerKey, secret, sign } from './fixtures.js'

t.test('keys are taken only from an issuer whose certificate is trusted', async (t) => {
  const authority = certificateAuthority(t)
  const key = issuerKey('a')
  const keys = JSON.stringify({ keys: [key.jwk] })
  const { url: jwksUrl } = await upstream(t, (_, response) => response.end(keys), { tls: authority.issue() })
  const statusWith = async (jwt: object) =>
    (await (await guarded(t, { jwt })).gateway.request('/', bearer(await key.sign()))).status
  t.equal(await statusWith({ jwksUrl }), 502)
  t.equal(await statusWith({ jwksUrl, tls: { ca: authority.caFile } }), 200)
})

t.test('publicKey may be the file of a certificate', async (t) => {
  const { certFile, key } = certificateAuthority(t).issue()
  const { gateway } = await guarded(t, { jwt: { publicKey: certFile } })
  t.equal((await gateway.request('/', bearer(await sign({}, createPrivateKey(key), { alg: 'ES256' })))).status, 200)
})

t.test('a page can read a refusal, and each subject has its own rate limit', async (t) => {
  const origin = 'https://shop.test'
  const rateLimit = { limit: 1, per: '1h', key: 'jwt.sub' }
  const interceptors = [{ jwt: { secret } }, { cors: { origins: origin } }, { rateLimit }]
  const { gateway } = await guarded(t, {}, { interceptors })
  const refused = await gateway.request('/', { headers: { origin } })
  t.has(refused, { status: 401, headers: { 'access-control-allow-origin': origin } })
  const statusOf = async (sub: string) => (await gateway.request('/', bearer(await sign({ sub })))).status
  t.same([await statusOf('ann'), await statusOf('ann'), await statusOf('bob')], [200, 429, 200])
})
