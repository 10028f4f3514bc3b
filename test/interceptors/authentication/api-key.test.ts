import t from 'tap'
import { guarded } from './fixtures.js'

t.test('each of the keys gets in, and nothing else', async (t) => {
  const { gateway, app } = await guarded(t, { apiKey: { keys: ['first-key', 'second', 'clé'] } })
  const keys = ['first-key', 'second', Buffer.from('clé').toString('latin1')]
  for (const key of keys) t.equal((await gateway.request('/', { headers: { 'X-API-Key': key } })).status, 200, key)
  const wrong = ['', 'first', 'first-key2', 'FIRST-KEY', 'first-key, second', ['first-key', 'x'], ['x', 'second']]
  for (const key of wrong) {
    const reply = await gateway.request('/', { headers: { 'x-api-key': key } })
    t.match([reply.status, reply.json.code], [401, 'unauthorized'], String(key))
  }
  t.equal((await gateway.request('/?x-api-key=second')).status, 401)
  t.equal(app.requests.length, keys.length)
  t.same(app.requests.all[0].rawHeaders.slice(app.requests.all[0].rawHeaders.indexOf('X-API-Key'))[1], 'first-key')
})

t.test('the header may be another, and the challenge names it', async (t) => {
  const { gateway } = await guarded(t, { apiKey: { header: 'X-Token', keys: 'k' } })
  t.equal((await gateway.request('/', { headers: { 'x-token': 'k' } })).status, 200)
  const reply = await gateway.request('/', { headers: { 'x-api-key': 'k' } })
  t.equal(reply.headers['www-authenticate'], 'ApiKey header="x-token"')
  t.equal(reply.json.detail, 'The request has no API key in x-token.')
})

t.test('headers.request keeps the key from the upstream', async (t) => {
  const { gateway, app } = await guarded(
    t,
    { apiKey: { keys: 'k' } },
    { headers: { request: { remove: 'x-api-key' } } },
  )
  t.equal((await gateway.request('/', { headers: { 'x-api-key': 'k' } })).status, 200)
  t.notOk('x-api-key' in app.requests.all[0].headers)
})
