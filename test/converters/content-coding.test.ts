import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { canDecode, decodeContent } from '../../src/converters/content-coding.js'

const content = Buffer.from('sluice '.repeat(100))
const encoded: [string | undefined, Buffer][] = [
  [undefined, content],
  ['identity', content],
  ['GZIP', gzipSync(content)],
  ['x-gzip', gzipSync(content)],
  ['deflate', deflateSync(content)],
  ['deflate', deflateRawSync(content)],
  ['br', brotliCompressSync(content)],
  ['gzip, br', brotliCompressSync(gzipSync(content))],
]

t.test('each coding is undone up to exactly the limit', async (t) => {
  for (const [coding, bytes] of encoded) {
    for (const limit of [content.length, Infinity]) t.same(await decodeContent(bytes, coding, limit), content, coding)
    await t.rejects(decodeContent(bytes, coding, content.length - 1), { problem: 'too_large' })
  }
})

t.test('content that is cut short, or is not what it is called, is malformed', async (t) => {
  for (const [coding, bytes] of encoded.slice(2)) {
    await t.rejects(decodeContent(bytes.subarray(0, -5), coding, 1000), { problem: 'malformed' })
  }
  await t.rejects(decodeContent(content, 'gzip', 1000), { problem: 'malformed' })
})

t.test('an unknown coding, or a tall stack of them, is not supported', async (t) => {
  for (const coding of ['zstd', 'gzip, compress', 'constructor', 'gzip, gzip, gzip, gzip']) {
    t.equal(canDecode(coding), false)
    await t.rejects(decodeContent(content, coding, 1000), { problem: 'unsupported' })
  }
})

t.test('an empty body is empty in any coding', async (t) => {
  t.equal((await decodeContent(Buffer.alloc(0), 'br', 0)).length, 0)
})
