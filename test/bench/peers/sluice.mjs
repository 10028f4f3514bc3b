import { fileURLToPath } from 'node:url'
import { stringify } from 'yaml'
import { write } from '../files.mjs'

const EXECUTABLE = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url))

/** With `routes`, it has so many, each for a prefix from `/s1` up that it removes. Else one route takes everything. */
export function sluice(name, { accessLog = false, routes } = {}) {
  const numbered = (_, index) => ({
    name: `s${index + 1}`,
    match: { prefix: `/s${index + 1}` },
    upstream: 'app',
    rewrite: { prefix: '/' },
  })
  return {
    name,
    routes,
    command({ folder, port, upstreamPort }) {
      const config = {
        server: { listen: `127.0.0.1:${port}` },
        admin: { listen: '127.0.0.1:0' },
        log: { access: accessLog },
        upstreams: { app: { url: `http://127.0.0.1:${upstreamPort}` } },
        routes: routes
          ? Array.from({ length: routes }, numbered)
          : [{ name: 'all', match: { prefix: '/' }, upstream: 'app' }],
      }
      return [process.execPath, EXECUTABLE, '--config', write(folder, `sluice-${port}.yaml`, stringify(config))]
    },
  }
}

export default sluice('Sluice')
