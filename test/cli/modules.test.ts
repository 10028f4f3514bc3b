import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runSluice, SLUICE, serving } from '../support/cli.js'
import { tempFolder } from '../support/temp-folder.js'
import { until } from '../support/wait.js'

const configFor = (path) => `server: { listen: '127.0.0.1:0' }
admin: off
routes:
  - name: all
    respond: {}
    interceptors:
      - module: ${path}
`
const saying = (text) => `(_, kit) => async () => kit.createResponse(200, undefined, kit.Body.of('${text}'))`
const folderWith = (t, source) => tempFolder(t, { 'a.yaml': configFor('lib/mine.mjs'), 'lib/mine.mjs': source })
const TIMER = 'setInterval(() => {}, 1000);'

async function serve(t, folder) {
  const gateway = await serving(t, [...SLUICE, '--config', folder])
  const says = async (text) => t.ok(await until(text, async () => (await gateway.request('/')).text === text), text)
  return { ...gateway, says }
}

t.test('check and serve name the place of a broken module, and end though it left a timer', async (t) => {
  const folder = folderWith(t, `${TIMER} export default () => { throw new Error('needs a key') }`)
  const problem = `${folder}/a.yaml:7:9: routes[all].interceptors[0].module: mine.mjs failed to start: Error: needs a key`
  for (const command of ['check', 'serve']) {
    const { code, stderr } = await runSluice(t, [command, '--config', folder])
    t.strictSame([code, stderr], [1, `The config has a problem:\n  ${problem}\n`], command)
  }
})

t.test('check passes a good module, and ends though it left a timer', async (t) => {
  const folder = folderWith(t, `${TIMER} export default ${saying('one')}`)
  t.match(await runSluice(t, ['check', '--config', join(folder, 'a.yaml')]), { code: 0, stdout: /is valid/ })
})

t.test('a .js file that Node takes for CommonJS gets a way out', async (t) => {
  const files = { 'a.yaml': configFor('lib/mine.js'), 'lib/package.json': '{ "type": "commonjs" }' }
  const folder = tempFolder(t, { ...files, 'lib/mine.js': `export default ${saying('one')}` })
  t.match(await runSluice(t, ['check', '--config', folder]), { code: 1, stderr: /end its name with \.mjs/ })
})

t.test('an edited module is picked up, and a broken or missing one leaves the running one', async (t) => {
  const folder = folderWith(t, `export default ${saying('one')}`)
  const file = join(folder, 'lib/mine.mjs')
  const gateway = await serve(t, folder)
  const refuses = (pattern) => gateway.logs.find(({ problems }) => pattern.test(problems))
  await gateway.says('one')
  writeFileSync(file, 'export default (')
  await refuses(/a\.yaml:7:9: .*mine\.mjs cannot be loaded: SyntaxError/)
  rmSync(file)
  await refuses(/a\.yaml:7:9: .*mine\.mjs does not exist/)
  await gateway.says('one')
  writeFileSync(file, `export default ${saying('two')}`)
  await gateway.says('two')
})

t.test('a module behind a link that is swapped, as in Kubernetes, is picked up', async (t) => {
  const versions = {
    'v1/mine.mjs': `export default ${saying('one')}`,
    'v2/mine.mjs': `export default ${saying('two')}`,
  }
  const folder = tempFolder(t, { 'a.yaml': configFor('mine.mjs'), ...versions })
  symlinkSync('v1', join(folder, '..data'))
  symlinkSync('..data/mine.mjs', join(folder, 'mine.mjs'))
  const gateway = await serve(t, folder)
  await gateway.says('one')
  symlinkSync('v2', join(folder, '..next'))
  renameSync(join(folder, '..next'), join(folder, '..data'))
  await gateway.says('two')
})

t.test('so is a CommonJS one', async (t) => {
  const folder = tempFolder(t, { 'a.yaml': configFor('mine.cjs'), 'mine.cjs': `module.exports = ${saying('one')}` })
  const gateway = await serve(t, folder)
  writeFileSync(join(folder, 'mine.cjs'), `module.exports = ${saying('two')}`)
  await gateway.says('two')
})

t.test('a rejection that a module does not await is reported, and the gateway serves on', async (t) => {
  const source = "export default () => (request, next) => { Promise.reject(new Error('stray')); return next(request) }"
  const gateway = await serve(t, folderWith(t, source))
  await gateway.request('/')
  t.match(JSON.parse(await gateway.stderr.at(0)), { level: 'error', cause: 'Error: stray', stack: /mine\.mjs/ })
  t.equal((await gateway.request('/')).status, 200)
})
