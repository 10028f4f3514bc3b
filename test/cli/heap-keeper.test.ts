import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { CHECKOUT } from '../support/cli.js'
import { runProgram } from '../support/program.js'

const built = (file) => JSON.stringify(pathToFileURL(join(CHECKOUT, 'dist/cli', file)))

/** V8's flags belong to a whole process, so each test has its own. It prints what `steps` returns. */
async function inTunedProcess(t, steps, flags = []) {
  const program = `
    import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises'
    import { getHeapSpaceStatistics } from 'node:v8'
    import { HeapKeeper } from ${built('heap-keeper.js')}
    import { tuneRuntime } from ${built('tune-runtime.js')}
    tuneRuntime()
    const heap = new HeapKeeper()
    const space = (name) => getHeapSpaceStatistics().find((space) => space.space_name === name)
    const young = () => space('new_space').space_size / 2 ** 20
    // Like requests, these live through a collection or two. Resolves to the largest young generation.
    async function load(turns, kept) {
      const live = []
      let most = 0
      for (let count = 0; count < turns; count++) {
        live[count % kept] = Array.from({ length: 5000 }, (_, at) => ({ at }))
        await turn()
        most = Math.max(most, young())
      }
      return most
    }
    console.log(JSON.stringify(await (async () => { ${steps} })()))`
  const { stdout, stderr } = await runProgram(t, [process.execPath, ...flags, '--input-type=module', '--eval', program])
  t.equal(stderr, '', 'V8 knows every flag')
  return JSON.parse(stdout)
}

t.test('the young generation keeps its size during a start, and then grows up to a bound', async (t) => {
  const steps = `
    await load(20, 5)
    const [first, starting] = [young(), await load(100, 5)]
    heap.started()
    return { first, starting, serving: await load(1500, 60) }`
  const { first, starting, serving } = await inTunedProcess(t, steps)
  t.equal(starting, first)
  t.equal(serving, 32)
})

t.test("the user's own limit on the young generation holds", async (t) => {
  const most = await inTunedProcess(t, 'heap.started(); return load(1500, 60)', ['--max_semi_space_size=32'])
  t.equal(most, 64)
})

t.test('the garbage of a load is collected once it has ended, and the young generation shrinks', async (t) => {
  const steps = `
    heap.started()
    let kept = Array.from({ length: 500_000 }, (_, at) => ({ at }))
    await load(300, 20)
    const [busy, watched] = [young(), new WeakRef(kept)]
    kept = undefined
    for (let waits = 0; waits < 300 && young() > 2; waits++) await sleep(200)
    return { busy, resting: young(), isCollected: watched.deref() === undefined }`
  const { busy, resting, isCollected } = await inTunedProcess(t, steps)
  t.ok(busy > 2 && resting <= 2, `from ${busy} to ${resting} MiB`)
  t.ok(isCollected)
})
