import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { CHECKOUT } from '../support/cli.js'
import { runProgram } from '../support/program.js'

/** Node 26 gets no full collection at rest. */
const COLLECTS = Number.parseInt(process.versions.v8, 10) < 14

const built = (file) => JSON.stringify(pathToFileURL(join(CHECKOUT, 'dist/cli', file)))

/** V8's flags belong to a whole process, so each test has its own. It prints what `steps` returns. */
async function inTunedProcess(t, steps, flags = []) {
  const program = `
    import { tuneRuntime } from ${built('tune-runtime.js')}
    tuneRuntime()
    const { setImmediate: turn, setTimeout: sleep } = await import('node:timers/promises')
    const { getHeapSpaceStatistics } = await import('node:v8')
    const { HeapKeeper } = await import(${built('heap-keeper.js')})
    const { collectGarbage } = await import(${built('../config/heap.js')})
    const heap = new HeapKeeper()
    const space = (name) => getHeapSpaceStatistics().find((space) => space.space_name === name)
    // Both halves. Node 26 counts only the pages that are in use.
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
  t.ok(starting < 1.5 * first, `from ${first} to ${starting} MiB`)
  t.ok(serving > 16 && serving <= 32, `${serving} MiB`)
})

t.test("the user's own limit on the young generation holds", async (t) => {
  const most = await inTunedProcess(t, 'heap.started(); return load(1500, 60)', ['--max_semi_space_size=32'])
  t.ok(most > 32, `${most} MiB`)
})

t.test('at rest the young generation shrinks and the garbage goes, but optimised code stays', async (t) => {
  const steps = `
    heap.started()
    globalThis.Exchange = class { status = 200 }
    const statusOf = (exchange) => exchange.status
    let kept = Array.from({ length: 500_000 }, () => new Exchange());
    %PrepareFunctionForOptimization(statusOf)
    statusOf(kept[0]); statusOf(kept[1]);
    %OptimizeFunctionOnNextCall(statusOf)
    statusOf(kept[0])
    await load(300, 20)
    const busy = young()
    let isCollected = false
    globalThis.watcher = new FinalizationRegistry(() => { isCollected = true })
    // Ends a collection that the load has begun, which would count these objects as alive.
    collectGarbage()
    watcher.register(kept)
    kept = undefined
    const isDone = () => young() <= 2 && (isCollected || ${!COLLECTS})
    for (let waits = 0; waits < 300 && !isDone(); waits++) await sleep(200)
    return { busy, isDone: isDone(), isOptimised: %ActiveTierIsTurbofan(statusOf) }`
  const { busy, ...atRest } = await inTunedProcess(t, steps, ['--allow-natives-syntax'])
  t.ok(busy > 2)
  t.same(atRest, { isDone: true, isOptimised: true })
})
