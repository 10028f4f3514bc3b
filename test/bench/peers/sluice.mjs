import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const EXECUTABLE = fileURLToPath(new URL('../../../dist/cli/main.js', import.meta.url))

export default {
  name: 'Sluice',
  command({ folder, port, upstreamPort, accessLog }) {
    const file = join(folder, 'sluice.json')
    const config = {
      server: { listen: `127.0.0.1:${port}` },
      admin: { listen: '127.0.0.1:0' },
      log: { access: accessLog },
      upstreams: { nginx: { url: `http://127.0.0.1:${upstreamPort}` } },
      routes: [{ name: 'all', match: { prefix: '/' }, upstream: 'nginx' }],
    }
    writeFileSync(file, JSON.stringify(config))
    return [process.execPath, EXECUTABLE, '--config', file]
  },
}
