import t from 'tap'
import { HeaderList } from '../../src/http/header-list.js'
import { removeNamedByConnection } from '../../src/http/hop-by-hop.js'

t.test('removing fields takes one pass, however many are named or go', async (t) => {
  const fields = Array.from({ length: 500 }, (_, n) => [`X-${n}`, '1', 'Kept', `${n}`, 'Again', '2']).flat()
  const named = Array.from({ length: 500 }, (_, n) => `x-${n}`).join(', ')
  let reads = 0
  const counting = {
    get(raw, key) {
      reads++
      return raw[key]
    },
  }
  const headers = new HeaderList(new Proxy(fields, counting))
  removeNamedByConnection(headers, named)
  headers.remove('again')
  t.ok(reads < 20_000, `${reads} reads of 3,000 names and values`)
  t.same(fields, Array.from({ length: 500 }, (_, n) => ['Kept', `${n}`]).flat())
})
