import { once } from 'node:events'
import { get } from 'node:http'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { Body } from '../../src/http/body.js'
import { serve } from '../server/serve.js'
import { certificateAuthority } from '../support/certificates.js'
import { request } from '../support/client.js'
import { template } from '../support/template.js'
import { upstream } from '../support/upstream.js'

const SIZES = [100, 9000, 40_000, 100_000, 700_000]
const contentOf = (path) => Buffer.alloc(Number(path.split('/')[1]), path)

/** A server in front of an upstream that answers `/SIZE/NAME` with so many bytes of that path. */
async function forwarding(t, { secure = false, chunked = false, see = (response) => response } = {}) {
  const authority = secure ? certificateAuthority(t) : undefined
  const answer = ({ url }, response) => {
    if (chunked) response.flushHeaders()
    response.end(contentOf(url))
  }
  const app = await upstream(t, answer, { tls: authority?.issue('127.0.0.1') })
  const { start } = template(t, { url: app.url, ...(authority && { tls: { ca: authority.caFile } }) })
  const { url } = await serve(t, async ({ target }) => see(await start({ target }).response, target))
  /** Asks for every size from several clients at once, and gives the paths whose answers were wrong. */
  async function churn() {
    const wrong = []
    const client = async (name) => {
      for (const path of SIZES.map((size) => `/${size}/${name}`)) {
        if (!(await request(url + path)).bytes.equals(contentOf(path))) wrong.push(path)
      }
    }
    await Promise.all(['a', 'bb', 'ccc', 'dddd', 'eeeee', 'ffffff'].map(client))
    return wrong
  }
  return { url, churn }
}

for (const options of [{}, { secure: true }, { chunked: true }]) {
  t.test(`no bytes are overwritten while a client is slow to take them: ${JSON.stringify(options)}`, async (t) => {
    const { url, churn } = await forwarding(t, options)
    const path = '/20000000/slow'
    const [slow] = await once(get(url + path, { agent: false }), 'response')
    t.strictSame([await churn(), await churn()], [[], []])
    t.ok((await buffer(slow)).equals(contentOf(path)))
  })
}

t.test('the memory of a chunk that has been written is used again', async (t) => {
  const uses = new Map()
  const see = (response) => {
    const { recycle } = response.body
    response.body.recycle = (chunk) => {
      if (chunk.length > 10_000) uses.set(chunk.buffer, (uses.get(chunk.buffer) ?? 0) + 1)
      recycle(chunk)
    }
    return response
  }
  await (await forwarding(t, { see })).churn()
  t.ok(Math.max(...uses.values()) > 1)
})

t.test('an interceptor may keep what it has peeked at or read', async (t) => {
  const kept = []
  const peek = (response, path) => {
    const whole = response.body.peek()
    if (whole !== undefined) kept.push({ path, chunks: [whole] })
    return response
  }
  const passOn = (response, path) => {
    const { body } = response
    const copy = new Body({ pull: () => body.resume(), cancel: () => body.cancel() }, body.length)
    const chunks = []
    kept.push({ path, chunks })
    body.pipe({ write: (chunk) => chunks.push(chunk) && copy.push(chunk), end: () => copy.end(), fail: t.error })
    return { ...response, body: copy }
  }
  for (const see of [peek, passOn]) {
    kept.length = 0
    await (await forwarding(t, { see })).churn()
    await (await forwarding(t)).churn()
    t.ok(kept.some(({ chunks }) => chunks[0].length >= 8500))
    const changed = kept.filter(({ path, chunks }) => !Buffer.concat(chunks).equals(contentOf(path)))
    t.equal(changed.length, 0, see.name)
  }
})
