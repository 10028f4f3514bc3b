import { execFileSync } from 'node:child_process'
import { realpathSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { LazyThread } from '../../../src/interceptors/lazy-thread.js'
import { CHUNK_SIZE } from '../../../src/routing/actions/files/disk-calls.js'
import { CALLS_BEFORE_START, DiskThread, REST_MS, SLOW_MS } from '../../../src/routing/actions/files/disk-thread.js'
import { afterReads } from '../../../src/time/batch.js'
import { FakeClock } from '../../support/fake-clock.js'
import { Journal } from '../../support/journal.js'
import { needs } from '../../support/needs.js'
import { tempFolder } from '../../support/temp-folder.js'
import { ON_LINUX, openFiles, pattern, warmUp } from './fixtures.js'

const script = () => new URL('../../../dist/routing/actions/files/disk-worker.js', import.meta.url)
// Its clock stands still, so that no batch counts as slow on a loaded machine.
const real = new DiskThread(new LazyThread({ script, maxYoungGenerationSizeMb: 3 }), new FakeClock())

/** A disk thread whose batches the test answers, and which has answered its first, empty one. */
async function scripted() {
  const clock = new FakeClock()
  const batches = new Journal('batch')
  const ask = (calls) => new Promise((resolve, reject) => batches.add({ calls, resolve, reject }))
  const thread = new DiskThread({ ask }, clock)
  for (let count = 0; count < CALLS_BEFORE_START; count++) thread.ask('locate', '/')
  await afterReads()
  const batchesWhenQuiet = batches.length
  const whileStarting = thread.ask('locate', '/')
  ;(await batches.at(0)).resolve([])
  await afterReads()
  return { thread, clock, batches, batchesWhenQuiet, whileStarting }
}

t.test('it locates and reads, and leaves all that is unusual to the pool', ON_LINUX, async (t) => {
  const folder = realpathSync(tempFolder(t, { full: pattern(CHUNK_SIZE), over: pattern(CHUNK_SIZE + 1), 'sub/a': '' }))
  symlinkSync('full', join(folder, 'link'))
  symlinkSync('none', join(folder, 'dangling'))
  symlinkSync('loop', join(folder, 'loop'))
  await warmUp(real)
  const ask = (name, ...paths) => Promise.all(paths.map((path) => real.ask(name, join(folder, path))))
  t.strictSame(await ask('locate', 'link', 'sub', 'none', 'dangling', 'loop'), [
    [join(folder, 'full'), 'file', CHUNK_SIZE],
    [join(folder, 'sub'), 'folder', 0],
    null,
    null,
    undefined,
  ])
  const [full, empty, ...others] = await ask('read', 'full', 'sub/a', 'over', 'link', 'sub', 'none')
  t.ok(Buffer.from(full[0]).equals(pattern(CHUNK_SIZE)))
  t.equal(full[1], statSync(join(folder, 'full')).mtimeMs)
  t.equal(empty[0].byteLength, 0)
  t.strictSame(others, [undefined, undefined, undefined, undefined])
  t.equal(openFiles(folder), 0)
})

t.test("a FIFO in a file's place does not hold the thread", needs('mkfifo'), async (t) => {
  const pipe = join(tempFolder(t, {}), 'pipe')
  execFileSync('mkfifo', [pipe])
  await warmUp(real)
  t.equal((await real.ask('locate', pipe))[1], 'other')
  t.equal(await real.ask('read', pipe), undefined)
})

t.test('it starts only after many calls, and then sends them in batches, one at a time', async (t) => {
  const { thread, batches, batchesWhenQuiet, whileStarting } = await scripted()
  t.strictSame([batchesWhenQuiet, whileStarting], [0, undefined])
  const asked = [thread.ask('locate', '/a'), thread.ask('read', '/b')]
  const first = await batches.at(1)
  asked.push(thread.ask('locate', '/a'))
  await afterReads()
  t.equal(batches.length, 2)
  first.resolve(['A', 'B'])
  const second = await batches.at(2)
  second.resolve(['later A'])
  t.same([first.calls.join(' '), second.calls.join(' ')], ['locate,/a read,/b', 'locate,/a'])
  t.same(await Promise.all(asked), ['A', 'B', 'later A'])
})

t.test('a batch that hangs or fails leaves every call to the pool, until the thread has rested', async (t) => {
  for (const trouble of ['hangs', 'fails', 'has no script']) {
    const { thread, clock, batches } = await scripted()
    const sent = thread.ask('read', '/a')
    const batch = await batches.at(1)
    const queued = thread.ask('read', '/b')
    if (trouble === 'hangs') clock.advance(SLOW_MS)
    else if (trouble === 'fails') batch.reject(new Error('out of memory'))
    else batch.resolve(undefined)
    t.strictSame(await Promise.all([sent, queued]), [undefined, undefined], trouble)

    batch.resolve(['too late'])
    await afterReads()
    clock.advance(REST_MS - 1)
    t.equal(thread.ask('read', '/c'), undefined)
    await afterReads()
    t.equal(batches.length, 2)

    clock.advance(1)
    t.equal(thread.ask('read', '/c'), undefined)
    ;(await batches.at(2)).resolve([])
    await afterReads()
    const again = thread.ask('read', '/c')
    ;(await batches.at(3)).resolve(['C'])
    t.equal(await again, 'C')
  }
})

t.test('a thread that still hangs after its rest is given nothing more', async (t) => {
  const { thread, clock, batches } = await scripted()
  thread.ask('read', '/a')
  await batches.at(1)
  clock.advance(SLOW_MS + REST_MS)
  t.equal(thread.ask('read', '/b'), undefined)
  await afterReads()
  t.equal(batches.length, 2)
})
