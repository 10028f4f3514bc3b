// Runs the image that build-on-stand-in.sh has built, as an engine would: `try-image.mjs FOLDER BUILDAH…`.
import assert from 'node:assert/strict'
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join, resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

const [folder, program, ...storage] = process.argv.slice(2)
const buildah = (...args) => execFileSync(program, [...storage, ...args], { encoding: 'utf8' }).trim()
const { config: image } = JSON.parse(buildah('inspect', '--type', 'image', 'localhost/sluice')).Docker
const container = buildah('from', '--pull-never', 'localhost/sluice')
const inContainer = (command, flags = []) => [...storage, 'run', ...flags, container, '--', ...command]
const run = (command, flags) => spawnSync(program, inContainer(command, flags), { encoding: 'utf8' })

async function step(name, check) {
  await check()
  console.log(`ok: ${name}`)
}

async function listening() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  return server
}

/** The process that an engine would signal. `buildah run` passes no signal on: it kills the container. */
function entryProcess(pid) {
  if (!readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0')[0].includes('buildah')) return pid
  return entryProcess(Number(execFileSync('pgrep', ['--parent', String(pid)])))
}

async function untilStatus(url, status) {
  for (let tries = 0; tries < 600; tries++) {
    if ((await fetch(url).catch(() => undefined))?.status === status) return
    await sleep(50)
  }
  assert.fail(`${url} never answered ${status}`)
}

await step('the image listens on every address, and its user is not root and cannot change the code', () => {
  assert.ok(image.Env.includes('SLUICE_HOST=0.0.0.0'))
  assert.equal(run(['node', '-p', 'process.getuid()']).stdout.trim(), '1000')
  assert.match(run(['rm', '-f', '/app/dist/cli/main.js']).stderr, /Permission denied/)
})

await step('it holds no development dependency', () => {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'))
  const root = buildah('mount', container)
  const installed = JSON.parse(readFileSync(join(root, 'app/node_modules/.package-lock.json'), 'utf8')).packages
  assert.ok('node_modules/fastify' in installed)
  const forDevelopment = Object.keys(installed).filter((path) => packages[path].dev)
  assert.deepEqual(forDevelopment, [])
})

await step('the sample config passes its check, and with nothing mounted the gateway refuses to start', () => {
  assert.equal(run([...image.Entrypoint, 'check', '--config', '/app/config']).status, 0)
  const { status, stderr } = run(image.Entrypoint)
  assert.equal(status, 1)
  assert.match(stderr, /\/etc\/sluice/)
})

const servers = await Promise.all([listening(), listening(), listening()])
const [upstream, ...placeholders] = servers
const [upstreamPort, port, adminPort] = servers.map((server) => server.address().port)
await Promise.all(placeholders.map((server) => once(server.close(), 'close')))

await step("the Compose file's sample upstream runs in it", () => {
  const script = '/app/docker/sample-upstream.mjs'
  const ask = `import('${script}').then(() => fetch('http://127.0.0.1:${port}/hello')).then((r) => process.exit(r.ok ? 0 : 1))`
  const flags = ['--volume', `${resolve('docker/sample-upstream.mjs')}:${script}:ro`]
  assert.equal(run(['env', 'SLUICE_HOST=127.0.0.1', `PORT=${port}`, 'node', '-e', ask], flags).status, 0)
})

const config = {
  server: { listen: port },
  admin: { listen: adminPort },
  // Loads the libraries that are optional, and sends nothing.
  tracing: { endpoint: `http://127.0.0.1:${upstreamPort}`, sample: 0 },
  upstreams: { app: { url: `http://127.0.0.1:${upstreamPort}` } },
  routes: [{ name: 'all', match: { prefix: '/' }, upstream: 'app' }],
}
mkdirSync(join(folder, 'config'))
writeFileSync(join(folder, 'config/sluice.json'), JSON.stringify(config))

// A chroot shares this machine's network, so the gateway is kept to loopback.
const flags = ['--volume', `${folder}/config:/etc/sluice:ro`, '--env', 'SLUICE_HOST=127.0.0.1']
const gateway = spawn(program, inContainer(image.Entrypoint, flags), { stdio: ['ignore', 'inherit', 'inherit'] })
const exited = once(gateway, 'exit')
process.on('exit', () => gateway.kill())

const admin = `http://127.0.0.1:${adminPort}`
const healthCheck = () => run(image.Healthcheck.Test.slice(1), ['--env', `SLUICE_HEALTH_URL=${admin}/healthz`]).status

await step('it starts on a config folder mounted read-only, and its health check passes', async () => {
  await untilStatus(`${admin}/readyz`, 200)
  assert.equal(healthCheck(), 0)
})

await step('it has the files of the status page', async () => {
  assert.match(await (await fetch(admin)).text(), /^<!doctype html>/i)
})

await step('SIGTERM lets a running request finish, and the exit code is 0', async () => {
  const answer = fetch(`http://127.0.0.1:${port}/slow`)
  const [, held] = await once(upstream, 'request')
  process.kill(entryProcess(gateway.pid), 'SIGTERM')
  await untilStatus(`${admin}/readyz`, 503)
  held.end('finished')
  assert.equal(await (await answer).text(), 'finished')
  assert.deepEqual(await exited, [0, null])
})

await step('the health check fails once the gateway has gone', () => assert.equal(healthCheck(), 1))
upstream.close()
