import { write } from '../files.mjs'

export default {
  name: 'Caddy',
  program: 'caddy',
  offers: ['tls', 'files', 'grpc', 'webSocket'],
  command({ folder, port, upstreamPort, clients, tls, files, grpc }) {
    // By default it keeps 32 idle connections, and would have to dial again and again for 64 clients.
    const transport = { protocol: 'http', keep_alive: { max_idle_conns_per_host: clients ?? 128 } }
    if (grpc) transport.versions = ['h2c']
    const proxy = { handler: 'reverse_proxy', transport, upstreams: [{ dial: `127.0.0.1:${upstreamPort}` }] }
    const app = {
      listen: [`127.0.0.1:${port}`],
      routes: [{ handle: [files ? { handler: 'file_server', root: files } : proxy] }],
    }
    const config = { admin: { disabled: true, config: { persist: false } }, apps: { http: { servers: { app } } } }
    if (tls) {
      Object.assign(app, { tls_connection_policies: [{}], automatic_https: { disable: true }, protocols: ['h1', 'h2'] })
      config.apps.tls = { certificates: { load_files: [{ certificate: tls.cert, key: tls.key }] } }
    }
    const homes = [`XDG_DATA_HOME=${folder}`, `XDG_CONFIG_HOME=${folder}`]
    return ['env', ...homes, 'caddy', 'run', '--config', write(folder, 'caddy.json', JSON.stringify(config))]
  },
}
