import { nodeCommand } from '../files.mjs'

export default {
  name: '@fastify/http-proxy',
  command: ({ port, upstreamPort }) =>
    nodeCommand(`
      import proxy from ${JSON.stringify(import.meta.resolve('@fastify/http-proxy'))}
      import fastify from ${JSON.stringify(import.meta.resolve('fastify'))}
      await fastify()
        .register(proxy, { upstream: 'http://127.0.0.1:${upstreamPort}' })
        .listen({ host: '127.0.0.1', port: ${port} })`),
}
