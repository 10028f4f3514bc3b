import t from 'tap'
import { GatewayError } from '../../src/http/gateway-error.js'
import { Sink, startTelemetry } from './fixtures.js'

const failure = (code, cause?) => {
  const error = new GatewayError(code, { cause })
  return { status: error.status, error }
}

t.test('a request is one JSON line with all that is known of it', async (t) => {
  const { serve, entries } = await startTelemetry()
  const known = { requestId: 'r1', clientIp: '127.0.0.1', route: 'api', upstream: 'orders', target: '127.0.0.1:3000' }
  const attempt = { attempts: 2, reused: false, acquireMs: 1.5, connectMs: 1.25, firstByteMs: 7 }
  const context = { ...known, ...attempt, clientTarget: '/a"b\n' }
  serve({ method: 'PUT', status: 201, bytesIn: 3, bytesOut: 4, durationMs: 8.123456, context })
  const [{ time, ...entry }, ...others] = await entries()
  t.equal(new Date(time).toISOString(), time)
  t.strictSame(others, [])
  t.strictSame(entry, {
    level: 'info',
    msg: 'request',
    method: 'PUT',
    path: '/a"b\n',
    status: 201,
    bytesIn: 3,
    bytesOut: 4,
    totalMs: 8.12,
    ...known,
    ...attempt,
  })
})

t.test('no form of target puts a query or credentials in the log', async (t) => {
  const paths = {
    '/a?key=secret': '/a',
    '/a#token=secret': '/a',
    '/users/@me?next=/secret': '/users/@me',
    'http://user:secret@shop.test/a?key=secret': '/a',
    'HTTP://user:secret@shop.test': '/',
    'http://shop.test?next=/secret': '/',
    'user:secret@shop.test:443': '',
    '*': '*',
  }
  const { serve, entries } = await startTelemetry()
  for (const clientTarget of Object.keys(paths)) serve({ context: { clientTarget } })
  t.strictSame(
    (await entries()).map(({ path }) => path),
    Object.values(paths),
  )
})

t.test('a URL in a cause, a stack or a logged error loses its credentials and query', async (t) => {
  const { log, serve, entries } = await startTelemetry()
  const leaky = new Error('GET http://user:se@cret@shop.test/a?key=secret failed', { cause: 'at /b?key=secret' })
  Object.assign(leaky, { input: 'secret' })
  serve(failure('proxy_error', leaky))
  serve(failure('internal_error', leaky))
  log.error({ err: leaky }, 'broken')
  const logged = await entries()
  t.match(logged, [
    { code: 'proxy_error', cause: 'GET http://shop.test/a failed' },
    { stack: 'http://shop.test/a failed' },
    { err: { type: 'Error', message: 'GET http://shop.test/a failed', cause: 'at /b' } },
  ])
  t.notMatch(JSON.stringify(logged), /cret|user:/)
})

t.test('the level says whose fault a failure is, and only an internal error has a stack', async (t) => {
  const { serve, entries } = await startTelemetry()
  serve({ status: 500 })
  serve(failure('no_route'))
  serve(failure('connect_failed', new Error('ECONNREFUSED')))
  serve(failure('internal_error', new TypeError('x is not a function')))
  t.strictSame(
    (await entries()).map(({ level, cause, stack }) => [level, cause, stack?.includes('access-log.test')]),
    [
      ['info', undefined, undefined],
      ['info', 'No route matches the request.', undefined],
      ['warn', 'ECONNREFUSED', undefined],
      ['error', 'x is not a function', true],
    ],
  )
})

for (const [settings, codes] of [
  [{ access: false }, ['internal_error']],
  [{ level: 'warn' }, ['read_timeout', 'internal_error']],
  [{ level: 'silent' }, []],
]) {
  t.test(`${JSON.stringify(settings)} leaves ${JSON.stringify(codes)} in the log`, async (t) => {
    const { serve, entries } = await startTelemetry(settings)
    for (const exchange of [{}, failure('read_timeout'), failure('internal_error')]) serve(exchange)
    t.strictSame(
      (await entries()).map(({ code }) => code),
      codes,
    )
  })
}

t.test('a terminal gets short lines, free of control characters', async (t) => {
  const terminal = Object.assign(new Sink(), { isTTY: true })
  const { log, serve, close } = await startTelemetry({}, terminal)
  const context = { requestId: 'r1', route: 'api', upstream: 'orders', clientTarget: '/a\u009b' }
  serve({ context })
  serve({ context: { ...context, attempts: 3 }, ...failure('connect_failed', 'refused') })
  log.info({ port: 80 }, 'listening')
  await close()
  t.strictSame(terminal.text.replace(/^\[[\d:.]+\] /gm, '').split('\n'), [
    'INFO: GET /a\ufffd 200 1ms  api → orders',
    'WARN: GET /a\ufffd 502 1ms  api → orders  3 attempts  connect_failed: refused  id r1',
    'INFO: listening {"port":80}',
    '',
  ])
})
