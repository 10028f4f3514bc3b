import { stringify } from 'yaml'
import { write } from '../files.mjs'

export default {
  name: 'Traefik',
  program: 'traefik',
  offers: ['tls', 'grpc', 'webSocket'],
  command({ folder, port, upstreamPort, clients, tls, grpc }) {
    const url = `${grpc ? 'h2c' : 'http'}://127.0.0.1:${upstreamPort}`
    const routing = {
      http: {
        routers: { all: { rule: 'PathPrefix(`/`)', service: 'app', ...(tls && { tls: {} }) } },
        services: { app: { loadBalancer: { servers: [{ url }] } } },
      },
      ...(tls && { tls: { certificates: [{ certFile: tls.cert, keyFile: tls.key }] } }),
    }
    const config = {
      global: { checkNewVersion: false, sendAnonymousUsage: false },
      entryPoints: { app: { address: `127.0.0.1:${port}` } },
      providers: { file: { filename: write(folder, 'traefik-routes.yaml', stringify(routing)), watch: false } },
      ...(clients && { serversTransport: { maxIdleConnsPerHost: clients } }),
    }
    return ['traefik', `--configFile=${write(folder, 'traefik.yaml', stringify(config))}`]
  },
  /** It listens before it has read its routes. */
  settleMs: 1000,
}
