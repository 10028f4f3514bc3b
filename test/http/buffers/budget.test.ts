import { setImmediate as settle } from 'node:timers/promises'
import fc from 'fast-check'
import t from 'tap'
import { Body } from '../../../src/http/body.js'
import { bufferWithin } from '../../../src/http/body-buffer.js'
import { BufferBudget, MAX_WAIT_MS } from '../../../src/http/buffers/budget.js'
import { ChunkList } from '../../../src/http/buffers/chunk-list.js'
import { Reservation } from '../../../src/http/buffers/reservation.js'
import { GatewayError } from '../../../src/http/gateway-error.js'
import { HeaderList } from '../../../src/http/header-list.js'
import { createRequest } from '../../../src/http/messages.js'
import { openBody, reading } from '../../support/bodies.js'
import { FakeClock } from '../../support/fake-clock.js'

function scene(bytes, grows = false) {
  const clock = new FakeClock()
  const budget = new BufferBudget({ bytes, grows }, clock)
  const request = () => {
    const made = createRequest('GET', '/')
    made.context.buffers = budget
    return made
  }
  const holding = (size, owner = request()) => {
    const memory = new Reservation(owner)
    memory.resize(size)
    return memory
  }
  return { clock, budget, request, holding }
}

/** What has become of an `add` so far. */
function watch(wait) {
  const seen = { state: wait === undefined ? 'granted' : 'waiting' }
  wait?.then(
    () => Object.assign(seen, { state: 'granted' }),
    ({ code }) => Object.assign(seen, { state: code }),
  )
  return seen
}

async function states(...watched) {
  await settle()
  return watched.map(({ state }) => state)
}

t.test('memory that comes back goes to the oldest request, and optional work does not pass it', async (t) => {
  const { holding } = scene(100)
  const [running, older, younger] = [holding(90), holding(0), holding(0)]
  const waits = [watch(younger.add(60)), watch(older.add(60))]
  t.notOk(holding(0).tryAdd(1))
  running.release()
  t.same(await states(...waits), ['waiting', 'granted'])
})

t.test('the waits of one request add up to one deadline', async (t) => {
  const { clock, holding } = scene(100)
  const [running, memory] = [holding(100), holding(0)]
  memory.add(10)
  clock.advance(MAX_WAIT_MS - 1000)
  running.resize(90)
  const second = watch(memory.add(10))
  clock.advance(999)
  t.same(await states(second), ['waiting'])
  clock.advance(1)
  t.same(await states(second), ['overloaded'])
})

t.test('when all wait for each other, the largest of the younger is refused at once', async (t) => {
  const { holding } = scene(100)
  const holders = [holding(40), holding(10), holding(50)]
  const waits = holders.map((memory) => watch(memory.add(20)))
  t.same(await states(...waits), ['waiting', 'waiting', 'overloaded'])
  holders[2].release()
  t.same(await states(...waits), ['granted', 'granted', 'overloaded'])
})

t.test('only as much optional work is given up as is needed', async (t) => {
  const { budget, holding } = scene(100)
  for (const memory of [holding(50), holding(50)]) memory.onReclaim(() => memory.release())
  t.same([holding(0).add(30), budget.bytes], [undefined, 80])
})

t.test('released work is out of reach of whatever still holds its reclaimer', async (t) => {
  const { budget, holding } = scene(100)
  const memory = holding(50)
  memory.onReclaim(() => memory.release())
  const [reclaimer] = budget.reclaimers
  memory.release()
  t.strictSame([reclaimer.giveUp, budget.reclaimers.size], [undefined, 0])
})

t.test('a limit that is set refuses what can never fit, but no estimate', async (t) => {
  const { budget, holding } = scene(100)
  t.same(await states(watch(holding(0).add(101))), ['overloaded'])
  t.ok((await holding(10).during(1e9, () => budget.bytes)) <= 100)
})

t.test('a limit that grows admits one request of any size, and small ones beside it', async (t) => {
  const { holding, request } = scene(100, true)
  const large = request()
  const adds = [holding(0, large).add(1000), holding(0, large).add(1000), holding(0).add(30), holding(0).add(1000)]
  t.same(await states(...adds.map(watch)), ['granted', 'granted', 'granted', 'waiting'])
})

t.test('a new limit applies to those that wait', async (t) => {
  const { budget, holding } = scene(100)
  holding(100)
  const wait = watch(holding(0).add(50))
  budget.setLimit({ bytes: 150, grows: false })
  t.same(await states(wait), ['granted'])
})

t.test('a body is paused while it waits, and is not whole before its last chunk is paid for', async (t) => {
  const { holding } = scene(10)
  const running = holding(8)
  const { body, push } = openBody()
  const buffered = bufferWithin(holding(0), body, 100)
  const read = watch(buffered)
  t.same([push('ab'), push('cd')], [true, false])
  body.end()
  t.same(await states(read), ['waiting'])
  running.release()
  t.equal(String((await buffered).bytes), 'abcd')
})

t.test('a result counts until its reader has taken it, or has left', async (t) => {
  const { budget, holding } = scene(1e6)
  const text = 'abcdefg'.repeat(50_000)
  const body = holding(text.length).releaseAfter(Body.of(text, new HeaderList(['a', 'b'])))
  const seen = reading(body, true)
  t.same([budget.bytes, seen.text.length], [text.length, 65_536])
  seen.full = false
  body.resume()
  t.same([budget.bytes, seen.text === text, seen.ends, seen.trailers.raw], [0, true, 1, ['a', 'b']])

  holding(text.length).releaseAfter(Body.of(text)).cancel()
  t.equal(budget.bytes, 0)
})

t.test('the start of a stream counts only until it is sent', async (t) => {
  const { budget, holding } = scene(1e6)
  const { body, push } = openBody()
  push('a'.repeat(200_000))
  const seen = reading(holding(200_000).releaseAfter(body))
  push('b')
  t.same([budget.bytes, seen.text.length, seen.ends], [0, 200_001, 0])
})

t.test('tiny chunks are joined', async (t) => {
  const list = new ChunkList()
  const text = '0123456789'.repeat(1000)
  for (const digit of text) list.push(Buffer.from(digit))
  t.ok(list.chunks.length < 100)
  t.equal(String(list.join()), text)
})

t.test('whatever holders do, the limit holds, nobody waits for ever, and nothing leaks', async (t) => {
  const holder = fc.record({
    steps: fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1, maxLength: 6 }),
    kind: fc.constantFrom('required', 'optional', 'workspace', 'cancelled', 'released'),
  })
  const property = fc.asyncProperty(fc.array(holder, { maxLength: 12 }), async (holders) => {
    const { budget, clock, request } = scene(100)
    let most = 0
    const run = async ({ steps, kind }) => {
      const owner = request()
      const memory = new Reservation(owner)
      if (kind === 'optional') memory.onReclaim(() => memory.release())
      try {
        for (const bytes of steps) {
          const wait = kind === 'optional' ? memory.tryAdd(bytes) : memory.add(bytes)
          if (wait && kind === 'cancelled') owner.cancellation.cancel(new GatewayError('client_closed'))
          if (wait && kind === 'released') memory.release()
          await wait
          if (kind === 'workspace') await memory.during(3 * bytes, () => (most = Math.max(most, budget.bytes)))
          most = Math.max(most, budget.bytes)
        }
      } finally {
        memory.release()
      }
    }
    // The clock stands still, so no wait ends by its deadline.
    const all = watch(Promise.allSettled(holders.map(run)))
    await settle()
    return all.state === 'granted' && most <= 100 && budget.bytes + budget.reclaimers.size + clock.pending === 0
  })
  await t.resolves(fc.assert(property, { seed: 503, numRuns: 1000 }))
})
