import t from 'tap'
import { afterReads } from '../../src/time/batch.js'
import { within } from '../support/wait.js'

t.test('those who wait go on in order, after ticks and promises, each step beside the others', async (t) => {
  const steps = []
  const walk = async (name) => {
    await afterReads()
    steps.push(`${name}1`)
    await null
    steps.push(`${name}2`)
  }
  const walks = [walk('a'), walk('b')]
  await new Promise(process.nextTick)
  t.strictSame(steps, [])
  await Promise.all(walks)
  t.strictSame(steps, ['a1', 'b1', 'a2', 'b2'])
})

t.test('one who waits from inside a batch waits for the next turn of the loop', async (t) => {
  const steps = []
  await afterReads()
  setImmediate(() => steps.push('turn'))
  await afterReads()
  t.strictSame(steps, ['turn'])
})

t.test("fake timers in a program's own tests do not leave every later batch waiting", async (t) => {
  const real = globalThis.setImmediate
  globalThis.setImmediate = () => {}
  afterReads()
  globalThis.setImmediate = real
  await t.resolves(within('a batch', afterReads(), 2000))
})
