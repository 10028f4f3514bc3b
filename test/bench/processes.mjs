import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { openSync, readFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it runs on Linux only.')

const START_MS = 30_000
// Servers live in sbin, which is not on an ordinary user's PATH.
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/usr/local/sbin` }
// With this set, Node parses all its root certificates at every start, and keeps 1.5 MiB for them. The image does not set it.
delete env.NODE_EXTRA_CA_CERTS
const children = new Set()

function allowedCores() {
  const [, list] = readFileSync('/proc/self/status', 'utf8').match(/^Cpus_allowed_list:\s*(.+)$/m)
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number)
    return Array.from({ length: last - first + 1 }, (_, index) => first + index)
  })
}

const allowed = allowedCores()

/** The proxy has the last core to itself; wrk and the upstream share the others, if there are any. */
export const cores = { proxy: String(allowed.at(-1)), load: allowed.slice(0, -1).join(',') || String(allowed[0]) }

export const isInstalled = (program) => spawnSync('sh', ['-c', `command -v ${program}`], { env }).status === 0

export function requirePrograms(...programs) {
  const missing = programs.filter((program) => !isInstalled(program))
  if (missing.length > 0) throw new Error(`install ${missing.join(' and ')} first.`)
}

/** Keeps this process, which is the client in some workloads, off the proxy's core. */
export function pinSelf() {
  execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', cores.load, String(process.pid)])
}

export function spawnPinned(coreList, command, stdio) {
  const child = spawn('taskset', ['--cpu-list', coreList, ...command], { env, stdio })
  children.add(child)
  return child.on('exit', () => children.delete(child))
}

export function stopAll() {
  // A stopped process handles SIGTERM only once it is continued.
  for (const child of children) if (child.kill()) child.kill('SIGCONT')
}

/** Starts a server on a free loopback port, with its output in a file, and waits until it listens. */
export async function startServer(server, coreList, context) {
  const { name, command } = server
  const port = await freePort()
  const logFile = join(context.folder, `${port}.log`)
  const log = openSync(logFile, 'a')
  const child = spawnPinned(coreList, command({ ...context, port }), ['ignore', log, log])
  const deadline = performance.now() + START_MS
  while (!(await listens(port))) {
    if (!children.has(child) || performance.now() > deadline) {
      throw new Error(`${name} did not start.\n${readFileSync(logFile, 'utf8')}`)
    }
    await sleep(50)
  }
  await sleep(server.settleMs ?? 0)
  const stop = () => child.kill() && once(child, 'exit')
  return { ...server, port, pid: child.pid, logFile, stop }
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

async function listens(port) {
  const socket = connect(port, '127.0.0.1')
  try {
    await once(socket, 'connect')
    return true
  } catch {
    return false
  } finally {
    socket.destroy()
  }
}
