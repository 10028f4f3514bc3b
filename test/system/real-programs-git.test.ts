import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { forwardTo, spawnGateway } from '../support/cli.js'
import { needs } from '../support/needs.js'
import { outputOf } from '../support/program.js'
import { startGitServer } from '../support/real-servers.js'
import { tempFolder } from '../support/temp-folder.js'

t.test(
  'git pushes and clones by smart HTTP through the gateway to nginx',
  needs('git', 'nginx', 'fcgiwrap'),
  async (t) => {
    // Beyond git's 1 MiB buffer, so that the push is sent chunked.
    const content = randomBytes(3 * 1024 * 1024)
    const cwd = tempFolder(t, { 'work/data.bin': content })
    const env = { GIT_CONFIG_GLOBAL: '/dev/null', no_proxy: '*' }
    const git = (...args: string[]) =>
      outputOf(t, ['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.test', ...args], { cwd, env })
    await git('init', '--bare', '--initial-branch=main', 'served/project.git')
    await git('init', '--initial-branch=main', 'work')
    await git('-C', 'work', 'add', '.')
    await git('-C', 'work', 'commit', '--message', 'Add data')

    const gateway = await spawnGateway(t, forwardTo(await startGitServer(t, join(cwd, 'served'))))
    await git('-C', 'work', 'push', `${gateway.url}/project.git`, 'main')
    await git('clone', `${gateway.url}/project.git`, 'clone')

    t.equal(await git('-C', 'clone', 'rev-parse', 'HEAD'), await git('-C', 'work', 'rev-parse', 'HEAD'))
    t.ok(readFileSync(join(cwd, 'clone/data.bin')).equals(content))
    const push = await gateway.logs.find((line) => Number(line.bytesIn) > content.length)
    const fetch = await gateway.logs.find((line) => Number(line.bytesOut) > content.length)
    t.same([push.path, fetch.path], ['/project.git/git-receive-pack', '/project.git/git-upload-pack'])
    t.notOk(await gateway.metric('sluice_errors_total'))
  },
)
