import { readdirSync, readlinkSync } from 'node:fs'
import { join } from 'node:path'
import { CALLS_BEFORE_START, diskThread } from '../../../src/routing/actions/files/disk-thread.js'
import { startGateway } from '../../support/gateway.js'
import { tempFolder } from '../../support/temp-folder.js'
import { until } from '../../support/wait.js'

/** A gateway whose one route serves `public`, which holds `content`. The folder above it holds `secret.txt`. */
export async function site(t, content, files = {}, route = {}, config = {}) {
  const inRoot = Object.entries(content).map(([name, bytes]) => [`public/${name}`, bytes])
  const folder = tempFolder(t, { 'secret.txt': 'SECRET', ...Object.fromEntries(inRoot) })
  const root = join(folder, 'public')
  const gateway = await startGateway(t, { routes: [{ files: { root, ...files }, ...route }], ...config })
  const get = (path: string, headers = {}) => gateway.request(path, { headers })
  return { ...gateway, folder, root, get }
}

/** Makes enough calls to start a disk thread, and waits until it answers. */
export function warmUp(thread = diskThread) {
  for (let count = 0; count < CALLS_BEFORE_START; count++) void thread.ask('locate', '/')
  return until('the disk thread to answer', () => thread.ask('locate', '/'))
}

/** Bytes whose value depends on their position, so that a misplaced chunk shows. */
export const pattern = (size: number): Buffer =>
  Buffer.alloc(size, Buffer.from(Array.from({ length: 251 }, (_, at) => at)))

export const HTTP2 = { server: { listen: { address: '127.0.0.1:0', protocol: 'h2c' } } }

export const ON_LINUX = { skip: process.platform !== 'linux' && 'needs /proc' }

/** How many of this process's descriptors are files below `folder`. */
export function openFiles(folder: string): number {
  return readdirSync('/proc/self/fd').filter((descriptor) => {
    try {
      return readlinkSync(`/proc/self/fd/${descriptor}`).startsWith(`${folder}/`)
    } catch {
      return false
    }
  }).length
}
