import t from 'tap'
import { Cancellation } from '../../src/http/cancellation.js'
import { GatewayError } from '../../src/http/gateway-error.js'

const left = new GatewayError('client_closed')

t.test('the first reason stands, and reaches early and late listeners once', async (t) => {
  const token = new Cancellation()
  const heard: string[] = []
  token.subscribe(({ code }) => heard.push(code))
  t.doesNotThrow(() => token.throwIfCancelled())
  token.cancel(left)
  token.cancel(new GatewayError('total_timeout'))
  token.subscribe(({ code }) => heard.push(code))
  t.same(heard, ['client_closed', 'client_closed'])
  t.throws(() => token.throwIfCancelled(), left)
})

t.test('unsubscribing takes out that listener alone', async (t) => {
  for (const gone of [0, 1, 2]) {
    const token = new Cancellation()
    const heard: number[] = []
    const listeners = [0, 1, 2].map((at) => () => heard.push(at))
    for (const listener of listeners) token.subscribe(listener)
    token.unsubscribe(listeners[gone])
    token.unsubscribe(listeners[gone])
    token.cancel(left)
    t.same(heard.sort(), [0, 1, 2].toSpliced(gone, 1))
  }
})

t.test('a child follows its parent, but not the other way round', async (t) => {
  const parent = new Cancellation()
  const [first, second] = [parent.child(), parent.child()]
  first.cancel(new GatewayError('total_timeout'))
  t.equal(parent.reason, undefined)
  parent.cancel(left)
  t.same([first.reason?.code, second.reason?.code], ['total_timeout', 'client_closed'])
})

t.test('the signal aborts with the reason, also when it is asked for afterwards', async (t) => {
  const [early, late] = [new Cancellation(), new Cancellation()]
  const { signal } = early
  t.equal(signal.aborted, false)
  early.cancel(left)
  late.cancel(left)
  t.equal(signal.reason, left)
  t.equal(late.signal.reason, left)
})
