import t from 'tap'
import { fault, hex, read, write } from './formats.js'

// RFC 8949, appendix A.
const BOTH_WAYS = [
  ['00', 0],
  ['17', 23],
  ['1818', 24],
  ['1903e8', 1000],
  ['1a000f4240', 1000000],
  ['1b000000e8d4a51000', 1000000000000],
  ['1bffffffffffffffff', 18446744073709551615n],
  ['c249010000000000000000', 18446744073709551616n],
  ['3bffffffffffffffff', -18446744073709551616n],
  ['c349010000000000000000', -18446744073709551617n],
  ['3903e7', -1000],
  ['fb3ff199999999999a', 1.1],
  ['f4', false],
  ['f6', null],
  ['4401020304', hex('01020304')],
  ['64f0908591', '\u{10151}'],
  ['a26161016162820203', { a: 1, b: [2, 3] }],
]
const READ_ONLY = [
  ['f98000', -0],
  ['f93e00', 1.5],
  ['f90001', 2 ** -24],
  ['f9fc00', -Infinity],
  ['fa47c35000', 100000],
  ['c074323031332d30332d32315432303a30343a30305a', new Date('2013-03-21T20:04:00Z')],
  ['c1fb41d452d9ec200000', new Date(1363896240500)],
  ['d74401020304', hex('01020304')],
  ['a201020304', { 1: 2, 3: 4 }],
  ['5f42010243030405ff', hex('0102030405')],
  ['7f657374726561646d696e67ff', 'streaming'],
  ['bf61610161629f0203ffff', { a: 1, b: [2, 3] }],
]

t.test("the RFC's examples", async (t) => {
  for (const [bytes, value] of [...BOTH_WAYS, ...READ_ONLY]) t.strictSame(read('cbor', hex(bytes)), value, bytes)
  for (const [bytes, value] of BOTH_WAYS) t.equal((await write('cbor', value)).bytes.toString('hex'), bytes)
})

t.test('a number is a float if that is the same number, and else a decimal fraction', async (t) => {
  const through = async (json) => {
    const { bytes } = await write('cbor', read('json', json, '', { verbatim: true }))
    return [bytes.toString('hex', 0, 1), (await write('json', read('cbor', bytes, '', { verbatim: true }))).text]
  }
  t.same(await through('1.10'), ['fb', '1.1'])
  t.same(await through('9007199254740993'), ['1b', '9007199254740993'])
  for (const json of ['0.10000000000000000001', '-12345678901234567890.50', '1e400', '1e-400']) {
    t.same(await through(json), ['c4', json])
  }
  t.match(await fault(() => through('1'.repeat(3000))), /^unwritable: A number has more than 2466 digits/)
  t.equal(read('cbor', hex('c48221196ab3')), 273.15)
})

t.test('malformed CBOR is refused with its reason', async (t) => {
  const reasons = {
    '': 'ends too early',
    '9b7fffffffffffffff': 'ends too early',
    '5affffffff00': 'ends too early',
    '9f01': 'ends too early',
    '0000': 'more follows',
    '1c': 'reserved',
    ff: 'break',
    f0: 'simple value',
    '7f4161ff': 'foreign chunk',
    a201006131f6: 'key twice',
    '61ff': 'not valid utf-8',
    c201: 'not bytes',
    c48101: 'two integers',
    [`c2590401${'01'.repeat(1025)}`]: 'longer than 1024',
  }
  for (const [bytes, reason] of Object.entries(reasons)) {
    t.match(await fault(() => read('cbor', hex(bytes))), new RegExp(`^malformed: .*${reason}`))
  }
})

t.test('references, and keys that are not text or numbers, are not supported', async (t) => {
  for (const bytes of ['d81c81d81d00', 'd83380', 'a18000'])
    t.match(await fault(() => read('cbor', hex(bytes))), /^unsupported/)
})
