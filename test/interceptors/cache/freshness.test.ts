import t from 'tap'
import { parseHttpDate } from '../../../src/http/http-date.js'
import { textOf } from '../../support/bodies.js'
import { until } from '../../support/wait.js'
import { FRESH, setup } from './fixtures.js'

const control = (value) => ({ 'cache-control': value })
const cdn = (value) => ({ 'cdn-cache-control': value })
const DATE = 'Tue, 01 Jan 2999 00:00:00 GMT'

t.test('a fresh response is served with its age, its fields as they were, and a Date', async (t) => {
  const { get, pass } = await setup(t, () => ({ headers: { ...FRESH, 'X-Twice': ['a', 'b'], Age: '10' } }))
  const first = await get()
  t.equal(first.cache, 'fwd=uri-miss; fwd-status=200; stored')
  first.headers.remove('x-twice')
  first.bytes.fill(0)
  pass(20)
  const second = await get()
  t.has(second, { text: 'answer 1', cache: 'hit; ttl=30' })
  t.same(second.headers.raw.slice(2, 6), ['X-Twice', 'a', 'X-Twice', 'b'])
  t.equal(second.headers.get('age'), '30')
  t.match(second.headers.get('date'), / GMT$/)
  second.bytes.fill(0)
  t.equal((await get()).text, 'answer 1', 'what a reader does to its bytes stays with it')
})

for (const [headers, seconds, cache = {}, status = 200] of [
  [control('max-age=60'), 60],
  [control('Max-Age="60", max-age=5'), 60],
  [control('x="no-store, max-age=5", max-age=60'), 60],
  [control('max-age=5, s-maxage=60'), 60],
  [{ date: DATE, expires: 'Tue, 01 Jan 2999 00:01:00 GMT' }, 60],
  [{ date: DATE, expires: 'Tue Jan  1 00:01:00 2999' }, 60],
  [{ ...control('max-age=5'), date: DATE, expires: 'Tue, 01 Jan 2999 00:01:00 GMT' }, 5],
  [{ ...FRESH, age: '50' }, 10],
  [{ ...FRESH, ...cdn('max-age=5') }, 5],
  [{ ...control('s-maxage=5, no-cache'), expires: '0', ...cdn('other, max-age=60;a=b') }, 60],
  [{ ...control('no-store'), ...cdn('max-age=60, no-store=?0') }, 60],
  [{ ...FRESH, ...cdn('max-age=5, &') }, 60],
  [{ ...FRESH, ...cdn('') }, 60],
  [{ ...FRESH, date: DATE, expires: 'Tue, 01 Jan 2999 00:01:00 GMT', ...cdn('none') }, 30, { defaultTtl: '30s' }],
  [FRESH, 60, {}, 302],
  [FRESH, 60, {}, 204],
  [{}, 30, { defaultTtl: '30s' }],
  [{}, 30, { defaultTtl: '30s' }, 404],
  [control('max-age=5'), 5, { defaultTtl: '30s' }],
]) {
  t.test(`${status} ${JSON.stringify([headers, cache])} is fresh for ${seconds} s`, async (t) => {
    const { get, clock, seen } = await setup(t, () => ({ status, headers }), { cache })
    await get()
    clock.advance(seconds * 1000 - 1)
    t.has(await get(), { status, cache: 'hit; ttl=0' })
    clock.advance(1)
    t.match((await get()).cache, /^fwd=stale/)
    t.equal(seen.length, 2)
  })
}

for (const [headers, status = 200] of [
  [control('no-store, max-age=60')],
  [control('private, max-age=60')],
  [control('private="x-user", max-age=60')],
  [control('no-cache, max-age=60')],
  [control('max-age=0')],
  [control('max-age=-1')],
  [control('max-age=soon')],
  ...['no-store', 'private', 'no-cache', 'max-age=0', 'max-age="60"', 'Private, &'].map((value) => [
    { ...FRESH, ...cdn(value) },
  ]),
  [{ ...control('private'), ...cdn('public, max-age=60') }],
  [{ ...control('no-store'), ...cdn('none') }],
  [{ pragma: 'no-cache' }],
  [{ expires: '3600' }],
  [{ ...FRESH, date: 'Sat, 01 Jan 2000 00:00:00 GMT' }],
  [{ ...FRESH, vary: 'accept, *' }],
  [{ ...control('public, max-age=60'), 'set-cookie': 'a=1' }],
  [{ ...FRESH, 'content-type': 'text/event-stream' }],
  [{ ...FRESH, 'content-range': 'bytes 0-7/99' }, 206],
  [{}, 500],
  [{}, 302],
]) {
  t.test(`${status} ${JSON.stringify(headers)} is not stored, even with a defaultTtl`, async (t) => {
    const { get, counts } = await setup(t, () => ({ status, headers }), { cache: { defaultTtl: '1m' } })
    await get()
    t.has(await get(), { text: 'answer 2', cache: `fwd=uri-miss; fwd-status=${status}` })
    t.has(counts(), { entries: 0, bytes: 0 })
  })
}

t.test('with no defaultTtl, a response that says nothing is not stored', async (t) => {
  const { get, counts } = await setup(t, () => ({ headers: { etag: '"a"' } }))
  await get()
  t.equal(counts().entries, 0)
})

t.test('each variant is stored apart, and an absent field is not an empty one', async (t) => {
  const { get } = await setup(t, () => ({ headers: { ...FRESH, vary: 'Accept-Language' } }))
  const variants = [{ 'accept-language': 'de' }, { 'accept-language': '' }, {}]
  await get(variants[0])
  t.match((await get(variants[1])).cache, /^fwd=vary-miss/)
  await get(variants[2])
  for (const [at, headers] of variants.entries())
    t.equal((await get({ ...headers, 'x-other': '1' })).text, `answer ${at + 1}`)
})

t.test('a stale entry is revalidated, and takes the fields of the 304', async (t) => {
  const validators = { etag: '"a"', 'last-modified': 'Sat, 01 Jan 2000 00:00:00 GMT' }
  const { get, pass, seen } = await setup(t, (_, count) =>
    count === 1
      ? { headers: { ...FRESH, ...validators, 'x-old': '1', 'x-new': '1' } }
      : { status: 304, headers: { ...control('max-age=100'), etag: 'W/"a"', 'x-new': '2', 'content-length': '0' } },
  )
  await get()
  pass(60)
  t.has(await get({ 'if-none-match': '"z"' }), { status: 200, text: 'answer 1', cache: 'fwd=stale; fwd-status=304' })
  t.has(seen[1].headers, { 'if-none-match': '"a"', 'if-modified-since': validators['last-modified'] })
  const hit = await get()
  t.has(hit, { text: 'answer 1', cache: 'hit; ttl=100' })
  t.has(Object.fromEntries(hit.headers), { 'x-old': '1', 'x-new': '2' })
})

t.test('no-cache is revalidated each time; a 304 for another version is followed by a plain request', async (t) => {
  const { get, seen } = await setup(t, ({ headers }, count) => ({
    status: headers['if-none-match'] ? 304 : 200,
    headers: { ...control('no-cache'), etag: count < 3 ? '"a"' : '"b"' },
  }))
  await get()
  t.equal((await get()).text, 'answer 1')
  t.equal((await get()).text, 'answer 4')
  t.same(
    seen.map(({ headers }) => headers['if-none-match']),
    [undefined, '"a"', '"a"', undefined],
  )
})

for (const [asked, age, expected, said = 'max-age=60'] of [
  [control('no-cache'), 0, 'fwd=request'],
  [{ pragma: 'no-cache' }, 0, 'fwd=request'],
  [control('max-age=0'), 0, 'fwd=request'],
  [control('max-age=10'), 9, 'hit'],
  [control('max-age=10'), 11, 'fwd=request'],
  [control('min-fresh=10'), 49, 'hit'],
  [control('min-fresh=10'), 51, 'fwd=request'],
  [control('max-stale=10'), 69, 'hit; ttl=-9'],
  [control('max-stale=10'), 71, 'fwd=stale'],
  [control('max-stale'), 999, 'hit'],
  [control('max-stale'), 61, 'fwd=stale', 'max-age=60, must-revalidate'],
  [control('max-stale'), 61, 'fwd=stale', 's-maxage=60'],
  [control('no-store'), 0, 'fwd=bypass'],
  [{ 'if-match': '"a"' }, 0, 'fwd=bypass'],
  [control('only-if-cached'), 0, 'hit'],
  [control('only-if-cached'), 61, 'detail=only-if-cached'],
]) {
  t.test(`${JSON.stringify(asked)} meets ${said} after ${age} s: ${expected}`, async (t) => {
    const { get, pass, seen } = await setup(t, () => ({ headers: control(said) }))
    await get()
    pass(age)
    const { cache, status } = await get(asked)
    t.equal(cache.slice(0, expected.length), expected)
    t.equal(seen.length, expected.startsWith('fwd') ? 2 : 1)
    t.equal(status, expected.startsWith('detail') ? 504 : 200)
  })
}

t.test('stale-while-revalidate answers at once, and refreshes with one plain GET', async (t) => {
  const headers = control('s-maxage=60, stale-while-revalidate=30')
  const { get, pass, seen, held } = await setup(t, (_, count) => (count === 2 ? undefined : { headers }))
  await get()
  pass(70)
  t.equal((await get({ range: 'bytes=0-1' }, { method: 'HEAD' })).cache, 'hit; ttl=-10')
  t.equal((await get()).text, 'answer 1')
  ;(await held.at(0)).writeHead(200, headers).end('newer')
  await until('the refresh is stored', async () => (await get()).text === 'newer')
  t.same(
    seen.map(({ method, headers }) => [method, headers.range]),
    Array(2).fill(['GET', undefined]),
  )
  pass(90)
  t.equal((await get()).text, 'answer 3', 'past the window, the client waits')
})

t.test('stale-if-error covers a 503 and a dead upstream, within its window', async (t) => {
  const headers = control('max-age=60, stale-if-error=30')
  const { get, pass, app } = await setup(t, (_, count) => (count === 1 ? { headers } : { status: 503 }))
  await get()
  pass(70)
  t.has(await get(), { text: 'answer 1', cache: 'fwd=stale; fwd-status=503; detail=stale-if-error; ttl=-10' })
  await app.close()
  t.has(await get(), { text: 'answer 1', cache: 'fwd=stale; detail=stale-if-error; ttl=-10' })
  pass(20)
  await t.rejects(get(), { code: 'connect_failed' })
  t.equal((await get(control('stale-if-error=100'))).text, 'answer 1', 'a client may allow more')
})

t.test('staleIfError stands in for the directive, unless the response says otherwise', async (t) => {
  for (const [directives, seconds, status] of [
    ['max-age=60', 89, 200],
    ['max-age=60', 91, 503],
    ['max-age=60, stale-if-error=5', 70, 503],
    ['max-age=60, must-revalidate', 70, 503],
    ['s-maxage=60', 70, 503],
  ] as const) {
    const reply = (_, count) => (count === 1 ? { headers: control(directives) } : { status: 503 })
    const { get, pass } = await setup(t, reply, { cache: { staleIfError: '30s' } })
    await get()
    pass(seconds)
    t.equal((await get()).status, status, `${directives} after ${seconds} s`)
  }
})

t.test('an entry outlives a 429 and a successor that breaks off, but not a 404', async (t) => {
  const replies = [{ headers: FRESH }, { status: 429 }, undefined, { status: 404 }]
  const { get, held, start } = await setup(t, (_, count) => replies[count - 1])
  await get()
  await get(control('no-cache'))
  const broken = start({ headers: control('no-cache') }).response
  const response = await held.at(0)
  response.writeHead(200, FRESH).write('begun')
  const { body } = await broken
  response.destroy()
  await t.rejects(textOf(body), { code: 'connection_reset' })
  t.equal((await get()).text, 'answer 1')
  await get(control('no-cache'))
  t.equal((await get(control('only-if-cached'))).status, 504)
})

t.test('must-revalidate forbids every stale answer', async (t) => {
  const headers = control('max-age=60, must-revalidate, stale-if-error=30, stale-while-revalidate=30')
  const { get, pass } = await setup(t, (_, count) => (count === 1 ? { headers } : { status: 503 }))
  await get()
  pass(61)
  t.equal((await get(control('stale-if-error=100'))).status, 503)
})

t.test('dates are read in their three forms, and in no other', async (t) => {
  const dates = {
    'Sun, 06 Nov 1994 08:49:37 GMT': '1994-11-06T08:49:37Z',
    'SUN, 06 nov 1994 08:49:37 gmt': '1994-11-06T08:49:37Z',
    'Sunday, 06-Nov-94 08:49:37 GMT': '1994-11-06T08:49:37Z',
    'Sun Nov  6 08:49:37 1994': '1994-11-06T08:49:37Z',
    'Thursday, 31-May-80 00:00:00 GMT': '2080-05-31T00:00:00Z',
    'Monday, 02-Jun-80 00:00:00 GMT': '1980-06-02T00:00:00Z',
    'Sat, 31 Dec 2016 23:59:60 GMT': '2017-01-01T00:00:00Z',
    'Mon, 01 Jan 0001 00:00:00 GMT': '0001-01-01T00:00:00Z',
  }
  const now = Date.parse('2030-06-01T00:00:00Z')
  for (const [text, time] of Object.entries(dates)) t.equal(parseHttpDate(text, now), Date.parse(time), text)
  for (const text of [
    'Sun, 06 Nov 94 08:49:37 GMT',
    'Sun, 06-Nov-1994 08:49:37 GMT',
    'Sun, 06 Nov 1994 08:49:37 UTC',
    'Sun, 06 Nov 1994 24:00:00 GMT',
    'Sun, 31 Feb 1994 08:49:37 GMT',
    'Day, 06 Nov 1994 08:49:37 GMT',
  ]) {
    t.equal(parseHttpDate(text, now), undefined, text)
  }
})

for (const [name, first, second, isShared] of [
  ['accept-encoding', 'gzip, br', 'BR;q=1.0 ,gzip,', true],
  ['accept-encoding', 'gzip;q=0.5', 'gzip ; Q=0.50', true],
  ['accept-encoding', 'gzip, br', 'gzip, br;q=0', false],
  ['accept-encoding', 'gzip, br', 'gzip', false],
  ['accept-encoding', 'gzip;q=0, gzip', 'gzip', false],
  ['accept-language', 'en-GB, de;q=0.8', 'en-gb,DE; q=0.80', true],
  ['accept-language', 'en, de', 'de, en', false],
  ['accept-language', 'en;x=A', 'en;x=a', false],
  ['x-tenant', 'a, b', 'A,b', false],
]) {
  t.test(`under Vary, ${name} "${first}" ${isShared ? 'is' : 'is not'} "${second}"`, async (t) => {
    for (const lifetime of [FRESH, {}]) {
      const { get } = await setup(t, () => ({ headers: { ...lifetime, vary: name } }), { cache: { defaultTtl: '1m' } })
      await get({ [name]: first })
      t.equal((await get({ [name]: second })).text, isShared ? 'answer 1' : 'answer 2')
    }
  })
}

t.test('one value is normalised by the rules of each field that it comes in', async (t) => {
  const { get } = await setup(t, ({ url }) => ({ headers: { ...FRESH, vary: url.split('/').at(-1) } }))
  const bodies = []
  for (const name of ['accept-encoding', 'accept-language']) {
    for (const value of ['de, br', 'br, de']) bodies.push((await get({ [name]: value }, { target: `/${name}` })).text)
  }
  t.same(bodies, ['answer 1', 'answer 1', 'answer 2', 'answer 3'])
})

t.test("a URL's variants stay in reach while others, with the same or another Vary, are replaced", async (t) => {
  const { get } = await setup(t, ({ headers }) => ({ headers: { ...FRESH, vary: headers.b ? 'b' : 'a' } }))
  const variants = [{ a: '1' }, { a: '2' }, { b: '1' }]
  for (const variant of variants) await get(variant)
  for (const variant of [variants[0], variants[2]]) await get({ ...variant, 'cache-control': 'no-cache' })
  const bodies = []
  for (const variant of variants) bodies.push((await get(variant)).text)
  t.same(bodies, ['answer 4', 'answer 2', 'answer 5'])
})
