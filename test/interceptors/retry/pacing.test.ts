import t from 'tap'
import { HeaderList } from '../../../src/http/header-list.js'
import { parseRetryAfter } from '../../../src/http/retry-after.js'
import { backoffMs } from '../../../src/interceptors/retry/backoff.js'
import { RetryBudget } from '../../../src/interceptors/retry/budget.js'
import { FakeClock } from '../../support/fake-clock.js'

const asked = (value: string, others = {}) => parseRetryAfter(HeaderList.from({ 'Retry-After': value, ...others }))

function setUp(requests = 0) {
  const clock = new FakeClock()
  const budget = new RetryBudget(clock)
  for (let count = 0; count < requests; count++) budget.countRequest()
  const drain = (ratio: number, minPerSecond: number) =>
    Array.from({ length: 100 }).filter(() => budget.spend({ ratio, minPerSecond })).length
  return { clock, drain }
}

t.test('the range of the backoff doubles up to its maximum', async (t) => {
  const waits = (share: number) => [0, 1, 2, 3, 2000].map((n) => backoffMs({ base: 20, max: 100 }, n, () => share))
  t.same(waits(1), [20, 40, 80, 100, 100])
  t.same(waits(0.5), [10, 20, 40, 50, 50])
})

t.test("Retry-After is seconds, or a date in any of HTTP's forms on the upstream's clock", async (t) => {
  t.equal(asked('120'), 120_000)
  const date = 'Tue, 03 Mar 1998 10:00:00 GMT'
  for (const form of ['Tue, 03 Mar 1998 10:00:02 GMT', 'Tuesday, 03-Mar-98 10:00:02 GMT', 'Tue Mar  3 10:00:02 1998']) {
    t.equal(asked(form, { date }), 2000, form)
  }
  t.equal(asked(date), 0)
  t.ok(asked(new Date(Date.now() + 3_600_000).toUTCString()) > 3_000_000)
})

t.test('a Retry-After that cannot be read asks for nothing', async (t) => {
  for (const value of ['', '-1', '1.5', 'soon', 'in 2099', 'Monday']) t.equal(asked(value), undefined, value)
})

t.test('retries are a share of the requests of the last ten seconds', async (t) => {
  const { clock, drain } = setUp(100)
  t.equal(drain(0.2, 0), 20)
  clock.advance(9999)
  t.equal(drain(0.2, 0), 0)
  t.equal(drain(0.3, 0), 10, 'a route with a larger share has the difference')
  clock.advance(1)
  t.equal(drain(1, 0), 0)
})

t.test('the minimum is there every second, and is not saved up', async (t) => {
  const { clock, drain } = setUp()
  for (const ms of [0, 1000, 1000, 3_600_000]) {
    clock.advance(ms)
    t.equal(drain(0.2, 3), 3)
  }
})

t.test('a minimum below one a second is spread over the window', async (t) => {
  const { clock, drain } = setUp()
  let retries = 0
  for (let second = 0; second < 10; second++, clock.advance(1000)) retries += drain(0, 0.2)
  t.equal(retries, 2)
})
