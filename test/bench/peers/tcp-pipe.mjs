import { nodeCommand } from '../files.mjs'

/** Reads no HTTP at all: the floor for a proxy on Node's sockets. */
export default {
  name: 'Node TCP pipe',
  command: ({ port, upstreamPort }) =>
    nodeCommand(`
      import { connect, createServer } from 'node:net'
      createServer({ noDelay: true }, (client) => {
        const upstream = connect({ host: '127.0.0.1', port: ${upstreamPort}, noDelay: true })
        client.on('error', () => upstream.destroy()).pipe(upstream)
        upstream.on('error', () => client.destroy()).pipe(client)
      }).listen(${port}, '127.0.0.1')`),
}
