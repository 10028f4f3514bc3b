import fc from 'fast-check'
import t from 'tap'
import { Body } from '../../src/http/body.js'
import { GatewayError } from '../../src/http/gateway-error.js'
import { HeaderList } from '../../src/http/header-list.js'
import { openBody, reading } from '../support/bodies.js'

const broken = new GatewayError('connection_reset')

t.test('a body made of content knows its length in bytes, unless it has trailers', async (t) => {
  const trailers = HeaderList.from({ digest: 'x' })
  t.equal(Body.of('é').length, 2)
  t.equal(Body.of('a', trailers).length, undefined)
  t.has(reading(Body.of('a', trailers)), { text: 'a', ends: 1, trailers })
  t.has(reading(Body.of('')), { text: '', ends: 1 })
})

t.test('the source is not asked until somebody reads', async (t) => {
  const { body, source } = openBody()
  t.same([source.pulls, body.touched, body.ready], [0, false, false])
  reading(body)
  t.same([source.pulls, body.touched], [1, true])
  t.throws(() => reading(body), /only once/)
})

t.test('a full sink pauses the source until it resumes', async (t) => {
  const { body, source, push } = openBody()
  const seen = reading(body, true)
  t.equal(push('a'), false)
  push('b')
  body.end()
  t.has(seen, { text: 'a', ends: 0 })
  seen.full = false
  body.resume()
  t.has(seen, { text: 'ab', ends: 1 })
  t.equal(source.pulls, 1)
})

t.test('with no reader, the source is paused at 64 KiB', async (t) => {
  const { body, source, push } = openBody()
  t.equal(push('a'.repeat(65_535)), true)
  t.equal(push('a'), false)
  t.equal(reading(body).text.length, 65_536)
  t.equal(source.pulls, 1)
})

t.test('peek shows a complete body and leaves it readable', async (t) => {
  const { body, push } = openBody()
  push('a')
  t.equal(body.peek(), undefined)
  push('b')
  body.end()
  t.equal(body.peek()?.toString(), 'ab')
  t.equal(body.touched, false)
  t.equal(reading(body).text, 'ab')
  t.equal(body.peek(), undefined)
})

t.test('a broken body never ends', async (t) => {
  const { body, push } = openBody()
  push('a')
  body.fail(broken)
  body.end()
  t.equal(body.peek(), undefined)
  t.equal(body.error, broken)
  t.has(reading(body), { text: 'a', ends: 0, errors: [broken] })
})

t.test('a cancel reaches the source once, and the sink hears nothing more', async (t) => {
  const { body, source, push } = openBody()
  const seen = reading(body)
  body.cancel(broken)
  body.cancel()
  push('a')
  body.end()
  t.strictSame(source.cancels, [broken])
  t.same([seen.text, seen.ends, seen.errors], ['', 0, []])
})

t.test('a limit refuses a declared length at once, and other bodies when they pass it', async (t) => {
  for (const known of [openBody(5).body, Body.of('12345')]) {
    known.limit(4)
    t.same([known.error?.code, known.peek()], ['body_too_large', undefined])
  }
  const { body, source, push } = openBody()
  body.limit(4)
  const seen = reading(body)
  push('1234')
  t.same(seen.errors, [])
  push('5')
  t.same([seen.text, seen.errors[0]?.code, source.cancels[0]?.code], ['1234', 'body_too_large', 'body_too_large'])
})

t.test('every whenSettled callback runs once, however the body finishes', async (t) => {
  for (const finish of [(b: Body) => b.end(), (b: Body) => b.fail(broken), (b: Body) => b.cancel()]) {
    const { body } = openBody()
    const calls: number[] = []
    body.whenSettled(() => calls.push(1))
    body.whenSettled(() => calls.push(2))
    t.same(calls, [])
    finish(body)
    body.cancel()
    body.whenSettled(() => calls.push(3))
    t.same(calls, [1, 2, 3])
  }
})

t.test('whatever the rhythm of source and sink, every byte arrives in order, and then one end', async (t) => {
  const sizes = fc.array(fc.constantFrom(0, 1, 40_000, 70_000), { maxLength: 8 })
  const arrives = fc.property(sizes, fc.infiniteStream(fc.boolean()), fc.boolean(), (sizes, pauses, peeks) => {
    const parts = sizes.map((size, at) => String(at).repeat(size))
    const left = [...parts]
    const pull = () => {
      while (left.length > 0) if (!body.push(Buffer.from(left.shift() as string))) return
      body.end()
    }
    const body: Body = new Body({ pull, cancel: () => {} })
    if (peeks) body.peek()
    const seen = reading(body, pauses.next().value)
    for (let turn = 0; turn <= parts.length; turn++) {
      seen.full = pauses.next().value
      body.resume()
    }
    return seen.text === parts.join('') && seen.ends === 1
  })
  t.doesNotThrow(() => fc.assert(arrives, { seed: 1, numRuns: 200 }))
})
