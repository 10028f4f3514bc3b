import t from 'tap'
import { bufferBody } from '../../src/http/body-buffer.js'
import { GatewayError } from '../../src/http/gateway-error.js'
import { HeaderList } from '../../src/http/header-list.js'
import { openBody, reading } from '../support/bodies.js'

const trailers = HeaderList.from({ digest: 'x' })
const broken = new GatewayError('connection_reset')

function buffering(limit: number, ...chunks: string[]) {
  const origin = openBody()
  const buffered = bufferBody(origin.body, limit)
  chunks.forEach(origin.push)
  return { origin, buffered }
}

t.test('a body of exactly the limit is read, and can be read again with its trailers', async (t) => {
  const { origin, buffered } = buffering(4, 'ab', 'cd')
  origin.body.end(trailers)
  const { bytes, body } = await buffered
  t.equal(bytes?.toString(), 'abcd')
  t.has(reading(body), { text: 'abcd', ends: 1, trailers })
})

t.test('a body that declares too much is not touched', async (t) => {
  const origin = openBody(5).body
  const { bytes, body } = await bufferBody(origin, 4)
  t.same([bytes, body === origin, origin.touched], [undefined, true, false])
})

t.test('a body that turns out too large loses nothing', async (t) => {
  const { origin, buffered } = buffering(4, 'abc', 'de', 'f')
  const { bytes, body } = await buffered
  const seen = reading(body)
  origin.push('g')
  origin.body.end(trailers)
  t.equal(bytes, undefined)
  t.has(seen, { text: 'abcdefg', ends: 1, trailers })
})

t.test('past the limit, backpressure and a cancel still reach the source', async (t) => {
  const { origin, buffered } = buffering(1, 'a'.repeat(70_000))
  const { body } = await buffered
  t.equal(origin.push('b'), false)
  t.equal(reading(body).text.length, 70_001)
  t.equal(origin.source.pulls, 2)
  body.cancel(broken)
  t.strictSame(origin.source.cancels, [broken])
})

t.test('a break rejects within the limit, and fails the stand-in past it', async (t) => {
  const within = buffering(4, 'a')
  within.origin.body.fail(broken)
  await t.rejects(within.buffered, broken)
  const past = buffering(4, 'abcde')
  past.origin.body.fail(broken)
  t.has(reading((await past.buffered).body), { ends: 0, errors: [broken] })
})
