import t from 'tap'
import { resolveConfig } from '../../src/schema/index.js'

const withRoute = (route) => () =>
  resolveConfig({ upstreams: { app: { url: 'http://127.0.0.1:1' } }, routes: { upstream: 'app', ...route } })
const withRule = (code) => withRoute({ errors: { when: { code } } })

t.test('a rule for a code that no rule ever sees is refused, with the reason', async (t) => {
  t.throws(withRule('client_closed'), /client_closed never fits: nobody is left/)
  t.throws(withRule(['read_timeout', 'upstream_error']), /upstream_error never fits: .* status or json/)
  t.throws(withRule('no_route'), /no_route never fits: .* prefix: \//)
  t.throws(withRule('misdirected'), /misdirected never fits: .* before it has a route/)
  t.throws(withRule('invalid_route'), /invalid_route never fits: .* before it enters a chain/)
  t.throws(withRule('read_timout'), /did you mean read_timeout/)
  t.doesNotThrow(withRule(['body_too_large', 'read_timeout']))
})

t.test("setting Host among the request's headers points to the upstream's host", async (t) => {
  t.throws(withRoute({ headers: { request: { set: { Host: 'a.test' } } } }), /use the upstream's host setting/)
})
