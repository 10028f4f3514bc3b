import { once } from 'node:events'
import { PassThrough, Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { fromReadable, toReadable } from '../../src/http/body-streams.js'
import { GatewayError } from '../../src/http/gateway-error.js'
import { openBody, textOf } from '../support/bodies.js'

t.test('content larger than every buffer survives the way there and back', async (t) => {
  const parts = Array.from({ length: 10 }, (_, at) => String(at).repeat(50_000))
  t.ok((await text(toReadable(fromReadable(Readable.from(parts))))) === parts.join(''))
})

t.test('a stream touches its body only when it is read, and cancels it when it is destroyed', async (t) => {
  const { body, source } = openBody()
  const stream = toReadable(body)
  t.equal(body.touched, false)
  await once(stream.destroy(), 'close')
  t.equal(source.cancels.length, 1)
})

t.test('a broken body breaks its stream', async (t) => {
  const { body } = openBody()
  body.fail(new GatewayError('read_timeout'))
  await t.rejects(text(toReadable(body)), { code: 'read_timeout' })
})

t.test('a stream that fails, or closes before its end, breaks its body', async (t) => {
  for (const error of [new Error('disk'), undefined]) {
    const stream = new PassThrough()
    const body = fromReadable(stream, undefined, (cause) => new GatewayError('bad_request', { cause }))
    stream.destroy(error)
    await t.rejects(textOf(body), { code: 'bad_request' })
  }
})

t.test('a cancelled body destroys its stream', async (t) => {
  const stream = new PassThrough()
  fromReadable(stream).cancel()
  t.equal(stream.destroyed, true)
})
