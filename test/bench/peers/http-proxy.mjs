import { nodeCommand } from '../files.mjs'

export default {
  name: 'http-proxy',
  command: ({ port, upstreamPort }) =>
    nodeCommand(`
      import { Agent } from 'node:http'
      import httpProxy from ${JSON.stringify(import.meta.resolve('http-proxy'))}
      httpProxy
        .createProxyServer({ target: 'http://127.0.0.1:${upstreamPort}', agent: new Agent({ keepAlive: true }) })
        .on('error', (_error, _request, response) => response.destroy())
        .listen(${port}, '127.0.0.1')`),
}
