import t from 'tap'
import { read, template } from '../support/template.js'
import { rawUpstream } from '../support/upstream.js'

const FIELDS = [
  ['X-First', '\xe4\xb8\xad'],
  ['X-Empty', ''],
  ['x-first', 'two  words'],
]
const LINES = FIELDS.map(([name, value]) => `${name}:${value && '                    '}${value}\r\n`).join('')

/** Gives a function that has an upstream answer in these reads, always on one connection. */
async function answeringIn(t) {
  const server = await rawUpstream(t)
  const { start } = template(t, { url: server.url })
  return async (pieces) => {
    const { response } = start()
    const peer = await server.peers.at(0)
    await peer.head()
    for (const piece of pieces) {
      peer.write(piece)
      // Two turns of the loop: this piece is read before the next is written.
      for (const _ of [1, 2]) await new Promise(setImmediate)
    }
    const { statusText, headers, text, trailers } = await read(await response)
    return { statusText, fields: [...headers], text, trailers: [...(trailers ?? [])] }
  }
}

t.test('a head and trailers are the same wherever they are cut', async (t) => {
  const answer = await answeringIn(t)
  const bytes = `HTTP/1.1 200 All fine\r\n${LINES}Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n${LINES}\r\n`
  const whole = { statusText: 'All fine', fields: FIELDS, text: 'ok', trailers: FIELDS }
  for (let cut = 1; cut < bytes.length; cut++) {
    t.strictSame(await answer([bytes.slice(0, cut), bytes.slice(cut)]), whole, `cut at ${cut}`)
  }
  t.strictSame(await answer([...bytes]), whole, 'cut everywhere')
})

t.test('a reason phrase keeps its bytes, and takes none from an earlier head', async (t) => {
  const answer = await answeringIn(t)
  for (const reason of ['Cr\xe9\xe9', 'Cr\xc3\xa9\xc3\xa9', '']) {
    const heads = ['HTTP/1.1 103 Early Hints\r\n\r\n', `HTTP/1.1 201 ${reason}\r\nContent-Length: 0\r\n\r\n`]
    t.equal((await answer(heads)).statusText, reason)
  }
})
