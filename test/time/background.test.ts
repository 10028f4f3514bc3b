import t from 'tap'
import { inBackground } from '../../src/time/background.js'
import { stall } from '../support/wait.js'

t.test('work that begins together shares one slice in each turn, first come first served', async (t) => {
  const events = []
  function* work(name) {
    for (const step of [1, 2]) {
      events.push(`${name}${step}`)
      setImmediate(() => events.push('turn'))
      // Longer than any slice.
      stall(12)
      yield
    }
    return name
  }
  t.strictSame(await Promise.all([inBackground(work('a')), inBackground(work('b'))]), ['a', 'b'])
  t.strictSame(
    events.filter((event) => event !== 'turn'),
    ['a1', 'a2', 'b1', 'b2'],
  )
  // The slice's own wait was set first, so each step's turn is noted after the next step.
  t.strictSame(events.slice(0, 7), ['a1', 'a2', 'turn', 'b1', 'turn', 'b2', 'turn'])
})

t.test('a failure ends only its own work', async (t) => {
  function* work(fails) {
    stall(12)
    yield
    if (fails) throw new Error('broken')
  }
  const results = await Promise.allSettled([inBackground(work(true)), inBackground(work(false))])
  t.match(results, [{ reason: { message: 'broken' } }, { status: 'fulfilled' }])
})
