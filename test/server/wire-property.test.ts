import fc from 'fast-check'
import t from 'tap'
import { until } from '../support/wait.js'
import { answer, echo, head, serve } from './serve.js'

const REQUESTS = {
  get: (path) => head(`GET ${path}`),
  sized: (path) => `${head(`POST ${path}`, `Content-Length: ${path.length + 2}`)}<${path}>`,
  chunked: (path) =>
    `${head(`PUT ${path}`, 'Transfer-Encoding: chunked')}1\r\n<\r\n${(path.length + 1).toString(16)}\r\n${path}>\r\n0\r\n\r\n`,
  unread: (path) => `${head(`POST ${path}`, 'X-Unread: 1', 'Content-Length: 40000')}${'x'.repeat(40_000)}`,
}
const kinds = fc.array(fc.constantFrom(...Object.keys(REQUESTS)), { minLength: 1, maxLength: 6 })
const cuts = fc.array(fc.integer({ min: 1, max: 200 }), { maxLength: 8 })
const handler = async (request) => (request.headers.has('x-unread') ? answer(`<${request.target}>`) : echo(request))

/** Writes the start of `text` in pieces of these sizes, and gives the rest. */
async function writePieces(client, text, sizes) {
  let at = 0
  for (const size of sizes) {
    client.write(text.slice(at, at + size))
    at += size
    await new Promise(setImmediate)
  }
  return text.slice(at)
}

t.test('however requests are cut into packets, each gets its answer, in order', async (t) => {
  const { send } = await serve(t, handler)
  const property = fc.asyncProperty(kinds, cuts, async (kinds, cuts) => {
    const client = await send('')
    const text = kinds.map((kind, index) => REQUESTS[kind](`/${index}`)).join('')
    client.write(await writePieces(client, text + head('GET /last', 'Connection: close'), cuts))
    const expected = [...kinds.keys(), 'last'].map((name) => `</${name}>`)
    return String((await client.ended()).match(/<\/\w+>/g)) === String(expected)
  })
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 150 }))
})

t.test('wherever a client leaves or talks nonsense, each request that began is reported once', async (t) => {
  const { send, starts, finished } = await serve(t, handler, { limits: { connections: Infinity } })
  const endings = fc.constantFrom('end', 'reset', 'nonsense')
  const property = fc.asyncProperty(kinds, cuts, endings, async (kinds, cuts, ending) => {
    const client = await send('')
    await writePieces(client, kinds.map((kind) => REQUESTS[kind]('/')).join(''), cuts)
    if (ending === 'nonsense') await writePieces(client, '\0\r\n\r\n', [5])
    if (ending === 'reset') client.reset()
    else client.end()
    await client.ended()
    await until('all are reported', () => starts.length === finished.length)
  })
  await fc.assert(property, { seed: 2, numRuns: 200 })
  t.equal(new Set(finished.all.map(({ context }) => context)).size, starts.length)
  t.same(new Set(finished.all.map(({ status }) => status)), new Set([200, 400, 499]))
})
