import t from 'tap'
import { inBackground } from '../../src/time/background.js'
import { stall } from '../support/wait.js'

t.test('work that begins together shares its slices, first come first served', async (t) => {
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
  t.strictSame(events, ['a1', 'turn', 'a2', 'turn', 'b1', 'turn', 'b2', 'turn'])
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
