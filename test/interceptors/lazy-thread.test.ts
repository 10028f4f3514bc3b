import { once } from 'node:events'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { LazyThread } from '../../src/interceptors/lazy-thread.js'
import { tempFolder } from '../support/temp-folder.js'

/** Answers with its thread's id, or throws when it is told to. */
const SOURCE = `import { parentPort, threadId } from 'node:worker_threads'
parentPort.on('message', (job) => {
  if (job === 'die') throw new Error('died')
  parentPort.postMessage(threadId)
})`

function newThread(t) {
  const script = pathToFileURL(join(tempFolder(t, { 'thread.mjs': SOURCE }), 'thread.mjs'))
  return new LazyThread({ script: () => script, maxYoungGenerationSizeMb: 3 })
}

t.test('a thread that dies during a job fails that job, and is replaced', async (t) => {
  const thread = newThread(t)
  const first = await thread.ask('id')
  t.equal(await thread.ask('id'), first)
  await t.rejects(thread.ask('die'), /died/)
  t.ok((await thread.ask('id')) > first)
})

t.test('a thread that dies between jobs is replaced, and the process lives on', async (t) => {
  const thread = newThread(t)
  const [[worker], first] = await Promise.all([once(process, 'worker'), thread.ask('id')])
  worker.ref()
  worker.postMessage('die')
  // Not `once`, whose own listener would catch the error.
  await new Promise((resolve) => worker.on('exit', resolve))
  t.ok((await thread.ask('id')) > first)
})
