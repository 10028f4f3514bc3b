import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { tempFolder } from '../support/temp-folder.js'
import { until } from '../support/wait.js'
import { AccessLog } from './access-log.js'
import { Checker } from './checker.js'
import { Http1Client, Http2Client } from './client.js'
import { kill, TargetProcess } from './processes.js'
import { missingHits } from './soak.js'
import { keepStream } from './streams.js'

const chunked = { size: 2000, chunked: true }
const planOf = (method, more = {}) => ({
  number: 7,
  upstream: 'http1',
  method,
  upload: chunked,
  answer: chunked,
  ...more,
})
const failedChecks = (checker) => checker.violations.map(({ check }) => check)

function logOf(...lines) {
  const log = new AccessLog()
  for (const { number = 7, status, ...more } of lines)
    log.read(JSON.stringify({ path: `/a/${number}`, status, ...more }))
  return log
}

/** Sends one request through a stand-in for the gateway to a real target, and returns the checks that failed. */
async function through(t, plan, proxy, logLine?) {
  const target = new TargetProcess('127.0.0.1', false, join(tempFolder(t), 'record'))
  t.teardown(() => kill(target.child))
  await target.start()
  const standIn = await listen(t, async (request, response) => {
    const upload = await buffer(request)
    const forward = async ({ path = request.url, body = upload } = {}) => {
      const { method, headers } = request
      const sent = http.request({ host: target.host, port: target.ports[0], agent: false, method, path, headers })
      const [answer] = await once(sent.end(body), 'response')
      return { fields: { 'x-number': answer.headers['x-number'] }, body: await buffer(answer) }
    }
    const reply = ({ fields, body }) => response.writeHead(200, fields).end(body)
    await proxy({ forward, reply, upload, response, target })
  })
  const client = new Http1Client(standIn)
  t.teardown(() => client.close())
  const checker = new Checker()
  checker.checkResponse(plan, await client.send(plan))
  checker.readRecord(target.recordFile)
  checker.finish(logOf(...(logLine ? [{ status: 502, code: 'reset', ...logLine }] : [])), '127.0.0.2')
  return failedChecks(checker)
}

async function listen(t, handler) {
  const server = http.createServer(handler).listen(0, '127.0.0.1')
  t.teardown(() => server.close().closeAllConnections())
  await once(server, 'listening')
  return `http://127.0.0.1:${server.address().port}`
}

const refuse = ({ response }) => response.writeHead(502).end()
const cutVisibly = ({ response }) => response.writeHead(200, { 'x-number': 7 }).write('a', () => response.destroy())

t.test('a faithful proxy passes', async (t) => {
  t.same(await through(t, planOf('POST'), async ({ forward, reply }) => reply(await forward())), [])
})

t.test('a repeatable request that gets an error or no answer is lost, and a POST is not', async (t) => {
  t.same(await through(t, planOf('PUT'), refuse), ['lost'])
  t.same(await through(t, planOf('PUT'), ({ response }) => response.destroy()), ['lost'])
  t.same(await through(t, planOf('POST'), refuse), [])
})

t.test('a visible cut passes, unless the healthy target was answering', async (t) => {
  t.same(await through(t, planOf('PUT'), cutVisibly, { status: 200, target: '127.0.0.3:80' }), [])
  t.same(await through(t, planOf('PUT'), cutVisibly, { target: '127.0.0.2:80' }), ['healthy'])
})

t.test('a POST sent twice is found, though the target was killed in between', async (t) => {
  const repeats = async ({ forward, reply, target }) => {
    await forward()
    await kill(target.child)
    target.ports = [0, 0, 0]
    await target.start()
    reply(await forward())
  }
  t.same(await through(t, planOf('POST'), repeats), ['twice'])
})

t.test('an answer to a POST that never arrived is found', async (t) => {
  const empty = { answer: { size: 0, chunked: false } }
  t.same(await through(t, planOf('POST', empty), ({ reply }) => reply({ fields: { 'x-number': 7 } })), ['unrecorded'])
})

t.test("another's answer is found, by its head or by its body alone", async (t) => {
  const another = ({ forward }) => forward({ path: '/http1/8' })
  t.same(await through(t, planOf('PUT'), async (tools) => tools.reply(await another(tools))), ['mixed'])
  const relabels = async (tools) => tools.reply({ ...(await another(tools)), fields: { 'x-number': 7 } })
  t.same(await through(t, planOf('PUT'), relabels), ['cutAnswer'])
})

t.test('a cut body that ends properly is found, in either direction', async (t) => {
  const cutsAnswer = async ({ forward, reply }) => {
    const { fields, body } = await forward()
    reply({ fields, body: body.subarray(0, -1) })
  }
  t.same(await through(t, planOf('PUT'), cutsAnswer), ['cutAnswer'])
  const cutsUpload = async ({ forward, reply, upload }) => reply(await forward({ body: upload.subarray(0, -1) }))
  t.same(await through(t, planOf('PUT'), cutsUpload), ['cutUpload'])
})

const shed =
  (fields = { 'retry-after': 1 }) =>
  ({ response }) =>
    response.writeHead(503, fields).end('{"code":"overloaded"}')

t.test('under overload, a refusal passes only with Retry-After, for a request that no target has', async (t) => {
  const plan = planOf('POST', { phase: 'overload' })
  t.same(await through(t, plan, shed()), [])
  t.same(await through(t, plan, shed({})), ['shed'])
  t.same(await through(t, plan, (tools) => tools.forward().then(() => shed()(tools))), ['shed'])
  t.same(await through(t, plan, refuse), ['overload'])
})

t.test('outside an overload, overloaded passes only after a long wait that was no pause', async (t) => {
  const refusedAfter = (ms, phase?, isPauseToCome = false) => {
    const checker = Object.assign(new Checker(), { isPauseToCome })
    const seen = { end: 'whole', status: 503, problem: '"code":"overloaded"', retryAfter: '1', ms }
    checker.checkResponse(planOf('GET', { phase }), seen)
    return failedChecks(checker)
  }
  t.same([refusedAfter(1000), refusedAfter(2600), refusedAfter(3300, 'pause')], [[], [], []])
  t.same([refusedAfter(700), refusedAfter(2600, 'pause')], [['shed'], ['shed']])
  t.same([refusedAfter(2600, 'pause', true), refusedAfter(700, 'pause', true)], [[], ['shed']], 'before the pause')
})

t.test('a failed request, a retry, a failed check and an ejection in a pause are found', async (t) => {
  t.same(await through(t, planOf('POST', { phase: 'pause' }), refuse), ['pause'])
  const after = (retries, state, failedAt) => {
    const checker = new Checker()
    checker.checkPause(5000, retries, [{ state, lastFailure: { time: new Date(failedAt).toISOString() } }])
    return failedChecks(checker)
  }
  t.same(after(0, 'healthy', 1000), [])
  t.same([after(1, 'healthy', 1000), after(0, 'healthy', 5001), after(0, 'ejected', 1000)], Array(3).fill(['pause']))
})

t.test('a shutdown may drop only a request that came after the signal, and of which there is no trace', async (t) => {
  const plan = planOf('POST', { phase: 'shutdown' })
  const drop = ({ response }) => response.destroy()
  t.same(await through(t, plan, drop), [])
  t.same(await through(t, plan, drop, {}), ['shutdown'])
  t.same(await through(t, plan, (tools) => tools.forward().then(() => drop(tools))), ['shutdown'])
  t.same(await through(t, plan, cutVisibly), ['shutdown'])
  t.same(await through(t, { ...plan, phase: 'before shutdown' }, drop), ['shutdown'])
})

t.test(
  'a request with no end, no log line, two lines or another status is found, and so is a wrong count',
  async (t) => {
    const accounts = (sent, lines, shedTotal = 0) => {
      const checker = new Checker()
      checker.checkResponse(planOf('POST', { number: 1 }), { end: 'whole', status: 502 })
      checker.checkAccounts(sent, logOf(...lines.map((status) => ({ number: 1, status }))), shedTotal)
      return failedChecks(checker)
    }
    t.same(accounts(1, [502]), [])
    t.same(
      [accounts(2, [502]), accounts(1, []), accounts(1, [502, 502]), accounts(1, [200]), accounts(1, [502], 1)],
      Array(5).fill(['accounted']),
    )
  },
)

t.test("an internal error and a worker's end are found in the log", async (t) => {
  const log = logOf({ status: 500, code: 'internal_error' })
  log.read('{"worker":1,"msg":"worker ended; it will be replaced"}')
  const checker = new Checker()
  checker.finish(log, '127.0.0.2')
  t.same(failedChecks(checker), ['bug', 'bug'])
})

t.test('the HTTP/2 client tells a whole answer from a reset stream and a lost connection', async (t) => {
  const endings = [
    (stream) => stream.end(),
    (stream) => stream.destroy(new Error()),
    ({ session }) => session.destroy(),
  ]
  const server = http2.createServer().on('stream', (stream) => {
    const ending = endings.shift()
    stream.on('error', () => {}).respond({ ':status': 200 })
    stream.write('a', () => setImmediate(ending, stream))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const client = new Http2Client(`http://127.0.0.1:${server.address().port}`)
  t.teardown(() => void server.close())
  t.teardown(() => client.close())
  const plan = planOf('GET', { upload: { size: 0, chunked: false } })
  for (const end of ['whole', 'broken', 'broken']) t.has(await client.send(plan), { end })
})

t.test('a request without an end is found', async (t) => {
  const checker = new Checker()
  checker.checkResponse(planOf('POST'), { end: 'hung', size: 0, checksum: 0 })
  t.same(failedChecks(checker), ['hung'])
})

t.test('a stream that skips, ends as if whole, or ends at the healthy target is found', async (t) => {
  for (const [healthy, text, expected] of [
    [false, 'data: s 0\n\ndata: s 2\n\n', ['streams', 'cutAnswer']],
    [true, 'data: s 0\n\n', ['streams']],
  ]) {
    const checker = new Checker()
    const url = await listen(t, (_, response) => response.writeHead(200, { 'x-healthy': healthy }).end(text))
    t.teardown(keepStream(url, 'event/http1', 's', checker))
    await until('the stream is checked', () => checker.violations.length >= expected.length)
    t.same(failedChecks(checker), expected)
  }
})

t.test('a kind of fault is missing until it has hit', async (t) => {
  const checker = new Checker()
  const kinds = ['kill', 'stall in body/http2', 'reload, invalid file']
  const missing = () => kinds.filter((kind) => missingHits(checker).includes(kind))
  t.same(missing(), kinds)
  for (const kind of ['kill/http1', 'stall in body/http1', 'reload, invalid file']) checker.hits.add(kind)
  t.same(missing(), ['stall in body/http2'])
})
