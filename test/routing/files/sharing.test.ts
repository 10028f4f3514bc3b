import { renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { currentRoot } from '../../../src/routing/actions/files/root.js'
import { afterReads } from '../../../src/time/batch.js'
import { descriptors } from '../../../src/transport/descriptors.js'
import { moduleFile } from '../../interceptors/module/fixtures.js'
import { http2Client } from '../../support/http2-client.js'
import { tempFolder } from '../../support/temp-folder.js'
import { until } from '../../support/wait.js'
import { HTTP2, ON_LINUX, openFiles, pattern, site } from './fixtures.js'

const LARGE = pattern(300_000)

t.test('callers in one turn share their lookups and small reads, and no later caller joins them', async (t) => {
  const resolveRoot = currentRoot(tempFolder(t, { a: 'small' }))
  const together = [resolveRoot(), resolveRoot()]
  await afterReads()
  const [one, other, later] = await Promise.all([...together, resolveRoot()])
  const open = async (root) => root.open(await root.find(['a']))
  const file = await open(one)
  t.equal(await open(other), file)
  t.not(await open(later), file)
})

t.test('a file that outgrows a shared read after its lookup is opened for each caller', ON_LINUX, async (t) => {
  const root = await currentRoot(tempFolder(t, { a: 'small' }))()
  const found = await root.find(['a'])
  writeFileSync(found.path, LARGE)
  const files = await Promise.all([root.open(found), root.open(found)])
  t.not(files[0], files[1])
  for (const file of files) {
    t.equal(file.size, LARGE.length)
    file.close()
  }
  await until('the files to be closed', () => openFiles(root.path) === 0 && descriptors.files === 0)
})

t.test('requests that come together each get their own answer', async (t) => {
  const { url } = await site(t, { 'sub/a': '0123456789', 'sub/a.gz': 'packed', large: LARGE }, {}, {}, HTTP2)
  const client = http2Client(t, url)
  const cases = [
    ['/sub/a', { 'if-none-match': '*' }, 304, ''],
    ['/sub/a', { range: 'bytes=2-3' }, 206, '23'],
    ['/sub/a', { 'accept-encoding': 'gzip' }, 200, 'packed'],
    ['/sub/a', {}, 200, '0123456789'],
    ['/sub%2Fa', {}, 404],
    ['/sub/a/', {}, 404],
    ['/large', { 'if-none-match': '*' }, 304, ''],
    ['/large', {}, 200, LARGE],
    ['/large', { range: 'bytes=100000-' }, 206, LARGE.subarray(100_000)],
  ]
  const replies = await Promise.all(cases.map(([path, headers]) => client.request(path, { headers })))
  for (const [at, [path, headers, status, content]] of cases.entries()) {
    t.equal(replies[at].status, status, `${path} ${JSON.stringify(headers)}`)
    if (content !== undefined) t.ok(replies[at].bytes.equals(Buffer.from(content)))
  }
})

t.test("a module that changes a file's bytes in place changes no other response", async (t) => {
  const module = moduleFile(
    t,
    `export default (options, { bufferBody }) => async (request, next) => {
      const response = await next(request)
      const name = request.headers.get('x-name')
      if (name === undefined) return response
      const { bytes, body } = await bufferBody(response.body, 100)
      bytes.write(name, 4)
      return { ...response, body }
    }`,
  )
  const { url } = await site(t, { a: 'for ___' }, {}, { interceptors: { module } }, HTTP2)
  const client = http2Client(t, url)
  const callers = [{ 'x-name': 'one' }, { 'x-name': 'two' }, {}]
  const texts = await Promise.all(callers.map(async (headers) => (await client.request('/a', { headers })).text))
  t.same(texts, ['for one', 'for two', 'for ___'])
})

t.test('the next request sees each change, while others for the same file are under way', async (t) => {
  const { url, root, folder } = await site(t, { a: 'first' }, {}, {}, HTTP2)
  const client = http2Client(t, url)
  const get = () => client.request('/a', { headers: { 'accept-encoding': 'gzip' } })
  const put = (name, text) => {
    writeFileSync(join(folder, 'next'), text)
    renameSync(join(folder, 'next'), join(root, name))
  }
  let isOver = false
  const others = Array.from({ length: 8 }, async () => {
    while (!isOver) await get()
  })
  for (let round = 0; round < 10; round++) {
    put('a', `plain ${round}`)
    t.equal((await get()).text, `plain ${round}`)
    put('a.gz', `packed ${round}`)
    t.equal((await get()).text, `packed ${round}`)
    rmSync(join(root, 'a.gz'))
    t.equal((await get()).text, `plain ${round}`)
    rmSync(join(root, 'a'))
    t.equal((await get()).status, 404)
  }
  isOver = true
  await Promise.all(others)
})
