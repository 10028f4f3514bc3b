import fc from 'fast-check'
import t from 'tap'
import { startGateway } from '../support/gateway.js'
import { upstream } from '../support/upstream.js'

const piece = fc.constantFrom(
  ...['\r\n', '\n', '\0', '\x1b[2J', '\u2028', '\u010d\u010a', 'X-Added: 1', '"', "'", '\\', '","added":"', '<b>'],
  ...[
    '&added=1',
    '?',
    '#',
    '/',
    '../',
    '//other.test',
    '@',
    '%0d%0a',
    '%',
    '+',
    '{clientIp}',
    '${HOME}',
    '$&',
    'é',
    'a',
  ],
)
const texts = fc.sample(fc.array(piece, { minLength: 1, maxLength: 5 }), { seed: 1, numRuns: 60 })

t.test('text from a request stays text in a header, a URL, a body and the log', async (t) => {
  const app = await upstream(t, ({ url }, response) => response.writeHead(url.startsWith('/fail') ? 500 : 200).end())
  const said = '{query.q}'
  const gateway = await startGateway(t, {
    upstreams: { app: { url: app.url } },
    routes: [
      {
        match: { path: '/forward/{word}' },
        upstream: 'app',
        rewrite: { path: '/v2{?word}' },
        query: { remove: 'q', set: { said } },
        headers: { request: { set: { 'x-said': said } }, response: { set: { 'x-said': said } } },
      },
      { match: { path: '/redirect/{word}' }, redirect: { to: 'https://shop.test/s?word={word}' } },
      { match: { prefix: '/json' }, respond: { body: { said } } },
      {
        match: { prefix: '/html' },
        respond: { headers: { 'content-type': 'text/html' }, body: `<i title="${said}">` },
      },
      { match: { prefix: '/fail' }, upstream: 'app', errors: { when: { status: 500 }, status: 502, detail: said } },
    ],
  })

  for (const text of texts.map((pieces) => `a${pieces.join('')}a`)) {
    const encoded = encodeURIComponent(text)
    const send = (path) => gateway.request(`${path}?q=${encoded}`)
    const inField = Buffer.from(text.replace(/[^\t\P{Cc}]/gu, ' ')).toString('latin1')
    const forwarded = await send(`/forward/${encoded}`)
    const seen = app.requests.all.at(-1)
    const location = new URL((await send(`/redirect/${encoded}`)).headers.location)
    const outcome = {
      query: Object.fromEntries(new URL(seen.url, app.url).searchParams),
      fields: [seen.headers, forwarded.headers].map((fields) => [fields['x-said'], fields['x-added']]),
      location: [location.origin + location.pathname + location.hash, location.searchParams.get('word')],
      json: (await send('/json')).json,
      html: /^<i title="[^"'<>]*">$/.test((await send('/html')).text),
      detail: (await send('/fail')).json.detail,
    }
    const expected = {
      query: { word: text, said: text },
      fields: [
        [inField, undefined],
        [inField, undefined],
      ],
      location: ['https://shop.test/s', text],
      json: { said: text },
      html: true,
      detail: text,
    }
    t.strictSame(outcome, expected, encoded)
  }

  const path = '/json/","status":0,"added":"\\u000a%0a%s'
  const line = await gateway.accessLine(await gateway.request(path, { headers: { 'x-request-id': '","added":"' } }))
  t.strictSame([line.path, line.status, line.added], [path, 200, undefined])
})
