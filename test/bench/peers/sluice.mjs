import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { stringify } from 'yaml'
import { write } from '../files.mjs'

export const THIS_CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url))

export const executableIn = (checkout) => resolve(checkout, 'dist/cli/main.js')

/**
 * Sluice as it is built in `checkout`. By default one route takes every request. `routes` configures that many instead,
 * which match and strip the prefixes `/s1`, `/s2` and so on.
 */
export function sluice(name, { checkout = THIS_CHECKOUT, node = process.execPath, accessLog = false, routes } = {}) {
  const numbered = (_, index) => ({
    name: `s${index + 1}`,
    match: { prefix: `/s${index + 1}` },
    upstream: 'app',
    rewrite: { prefix: '/' },
  })
  return {
    name,
    routes,
    onOtherNode: node !== process.execPath,
    offers: ['tls', 'token', 'cache', 'files', 'grpc', 'webSocket'],
    command({ folder, port, upstreamPort, tls, grpc, ...features }) {
      const address = `127.0.0.1:${port}`
      const config = {
        server: { listen: tls ? { address, tls: { certificates: { cert: tls.cert, key: tls.key } } } : address },
        admin: { listen: '127.0.0.1:0' },
        log: { access: accessLog },
        upstreams: { app: { url: `http://127.0.0.1:${upstreamPort}`, ...(grpc && { protocol: 'http2' }) } },
        routes: routes ? Array.from({ length: routes }, numbered) : [onlyRoute(features)],
      }
      const file = write(folder, `sluice-${port}.yaml`, stringify(config))
      return [node, executableIn(checkout), '--config', file]
    },
  }
}

function onlyRoute({ token, cache, files }) {
  const route = { name: 'all', match: { prefix: '/' }, ...(files ? { files } : { upstream: 'app' }) }
  if (cache) route.cache = {}
  if (token)
    route.interceptors = [{ jwt: { publicKey: token.keyFile, issuer: token.issuer, audience: token.audience } }]
  return route
}

export default sluice('Sluice')

/** Adds `adminPort` to a Sluice that has been started. That port is the system's choice, and the log names it. */
export async function withAdminPort(gateway) {
  for (let tries = 0; tries < 600; tries++, await sleep(50)) {
    const port = readFileSync(gateway.logFile, 'utf8').match(/"admin":"[^"]+:(\d+)"/)?.[1]
    if (port !== undefined) return { ...gateway, adminPort: Number(port) }
  }
  throw new Error(`${gateway.name} did not log its admin address.`)
}

/** This build and then each baseline, all with the same settings. */
export function builds(baselines, settings) {
  return [sluice('Sluice', settings), ...baselines.map((checkout) => sluice(checkout, { ...settings, checkout }))]
}

/** This build on each of these executables. */
export function onOtherNodes(executables, settings) {
  return executables.map((node) => {
    const version = execFileSync(node, ['--print', 'parseInt(process.versions.node)'], { encoding: 'utf8' }).trim()
    return sluice(`Sluice on Node ${version}`, { ...settings, node })
  })
}
