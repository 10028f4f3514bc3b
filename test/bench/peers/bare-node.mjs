import { fileURLToPath } from 'node:url'

const PROGRAM = fileURLToPath(new URL('../bare-proxy.mjs', import.meta.url))

export default {
  name: 'Bare Node proxy',
  offers: ['tls', 'cache', 'webSocket'],
  command: ({ port, upstreamPort, tls, cache }) => [
    process.execPath,
    PROGRAM,
    JSON.stringify({ port, upstreamPort, tls, cache }),
  ],
}
