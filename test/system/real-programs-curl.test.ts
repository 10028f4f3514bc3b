import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { spawnGateway } from '../support/cli.js'
import { needs } from '../support/needs.js'
import { outputOf, runProgram } from '../support/program.js'
import { HTTPBIN, startHttpbin, startNginx } from '../support/real-servers.js'
import { tempFolder } from '../support/temp-folder.js'

const CURL = ['curl', '--disable', '--silent', '--show-error', '--noproxy', '*']

/** A gateway that shows an upstream under /app. */
function mount(t, url: string, settings = {}) {
  return spawnGateway(t, {
    upstreams: { app: { url, ...settings } },
    routes: [{ name: 'app', match: { prefix: '/app' }, upstream: 'app', rewrite: { prefix: '/' } }],
  })
}

t.test('curl to nginx', needs('curl', 'nginx'), async (t) => {
  const large = randomBytes(8 * 1024 * 1024)
  const page = 'A line that compresses well.\n'.repeat(1000)
  const cwd = tempFolder(t, { 'www/large.bin': large, 'www/docs/index.html': page, 'www/a b/ü.txt': 'found' })
  const nginx = await startNginx(t, `root ${cwd}/www; gzip on; dav_methods PUT; client_max_body_size 0;`)
  const gateway = await mount(t, nginx)
  const curl = (path: string, ...args: string[]) =>
    outputOf(t, [...CURL, ...args, `${gateway.url}/app${path}`], { cwd })

  await t.test('a large download is exact, also when it is resumed', async (t) => {
    await curl('/large.bin', '--range', '0-999999', '--output', 'got.bin')
    t.equal(await curl('/large.bin', '--continue-at', '-', '--output', 'got.bin', '--write-out', '%{http_code}'), '206')
    t.ok(readFileSync(join(cwd, 'got.bin')).equals(large))
  })

  await t.test('HEAD keeps the length, and a conditional request gets 304', async (t) => {
    const head = await curl('/large.bin', '--head')
    t.match(head, `Content-Length: ${large.length}\r\n`)
    t.match(
      await curl('/large.bin', '--include', '--header', `If-None-Match: ${/ETag: (.*)/.exec(head)[1]}`),
      /^HTTP\/1.1 304/,
    )
  })

  await t.test("nginx's redirect leads back through the gateway, and nginx still compresses", async (t) => {
    const format = '%{url_effective} %header{content-encoding}'
    t.equal(
      await curl('/docs', '--location', '--compressed', '--write-out', format),
      `${page}${gateway.url}/app/docs/ gzip`,
    )
  })

  await t.test('an escaped name is not escaped twice', async (t) => {
    t.equal(await curl('/a%20b/%C3%BC.txt'), 'found')
  })

  await t.test('all of that took one upstream connection', async (t) => {
    t.equal(await gateway.metric('sluice_pool_connections_opened_total'), 1)
  })

  await t.test('an upload that waits for 100 Continue is exact', async (t) => {
    const heads = await curl('/put.bin', '--include', '--upload-file', 'www/large.bin', '--expect100-timeout', '60')
    t.match(heads, /^HTTP\/1.1 100 .*HTTP\/1.1 201 /s)
    t.ok(readFileSync(join(cwd, 'www/put.bin')).equals(large))
  })
})

t.test('curl to httpbin on gunicorn', needs('curl', 'gunicorn', HTTPBIN), async (t) => {
  const cwd = tempFolder(t, { 'note.txt': 'grüße' })
  const httpbin = await startHttpbin(t)
  const gateway = await mount(t, httpbin)
  const curl = (path: string, ...args: string[]) =>
    outputOf(t, [...CURL, ...args, `${gateway.url}/app${path}`], { cwd })
  const json = async (path: string, ...args: string[]) => JSON.parse(await curl(path, ...args))

  await t.test('queries, forms, files and chunked bodies arrive', async (t) => {
    t.same((await json('/get?a=1&a=2&b=%26')).args, { a: ['1', '2'], b: '&' })
    t.has(await json('/post', '--form', 'a=1', '--form', 'f=@note.txt'), { form: { a: '1' }, files: { f: 'grüße' } })
    t.equal((await json('/delete', '--request', 'DELETE', '--json', '{"id":7}')).json.id, 7)
    t.equal(
      (await json('/patch', '--request', 'PATCH', '--json', '[1]', '--header', 'Transfer-Encoding: chunked')).data,
      '[1]',
    )
  })

  await t.test('an offer to switch to HTTP/2 does not lose the body, and HTTP/1.0 is served', async (t) => {
    t.same((await json('/post', '--http2', '--data', 'a=1')).form, { a: '1' })
    t.equal((await curl('/stream/5', '--http1.0')).trimEnd().split('\n').length, 5)
  })

  await t.test('credentials, cookies and statuses pass', async (t) => {
    t.equal((await json('/basic-auth/me/secret', '--anyauth', '--user', 'me:secret')).authenticated, true)
    t.same((await json('/cookies/set?a=1&b=2', '--location', '--cookie', '')).cookies, { a: '1', b: '2' })
    t.match(await curl('/status/418', '--include'), /^HTTP\/1.1 418 I'M A TEAPOT\r\n/)
  })

  await t.test('a slow answer is a 504 that says why, and a stalled body is an error to curl', async (t) => {
    const impatient = await mount(t, httpbin, { timeouts: { read: '2s' } })
    t.match(
      await outputOf(t, [...CURL, '--include', `${impatient.url}/app/delay/10`]),
      /^HTTP\/1.1 504 .*read_timeout/s,
    )
    const stalled = await runProgram(t, [...CURL, `${impatient.url}/app/drip?numbytes=2&duration=40&delay=0`])
    t.equal(stalled.stdout, '*')
    t.not(stalled.code, 0)
  })
})
