import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import sluice from '../peers/sluice.mjs'

function write(folder, name, text) {
  const file = join(folder, name)
  writeFileSync(file, text)
  return file
}

const nginx = {
  name: 'nginx',
  program: 'nginx',
  command({ folder, port, upstreamPort }) {
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (use) => `${use}_temp_path ${folder}/${use};`,
    )
    const config = `
      daemon off; pid ${folder}/nginx.pid; events {}
      http {
        access_log off; ${paths.join(' ')}
        upstream app { server 127.0.0.1:${upstreamPort}; keepalive 16; }
        server {
          listen 127.0.0.1:${port};
          location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }
        }
      }`
    return ['nginx', '-e', 'stderr', '-c', write(folder, 'nginx.conf', config)]
  },
}

const haproxy = {
  name: 'HAProxy',
  program: 'haproxy',
  command({ folder, port, upstreamPort }) {
    const config = `
      defaults
        mode http
        timeout connect 5s
        timeout client 60s
        timeout server 60s
      listen app
        bind 127.0.0.1:${port}
        server app 127.0.0.1:${upstreamPort}\n`
    return ['haproxy', '-db', '-f', write(folder, 'haproxy.cfg', config)]
  },
}

const caddy = {
  name: 'Caddy',
  program: 'caddy',
  command({ folder, port, upstreamPort }) {
    const proxy = { handler: 'reverse_proxy', upstreams: [{ dial: `127.0.0.1:${upstreamPort}` }] }
    const app = { listen: [`127.0.0.1:${port}`], routes: [{ handle: [proxy] }] }
    const config = { admin: { disabled: true, config: { persist: false } }, apps: { http: { servers: { app } } } }
    const homes = [`XDG_DATA_HOME=${folder}`, `XDG_CONFIG_HOME=${folder}`]
    return ['env', ...homes, 'caddy', 'run', '--config', write(folder, 'caddy.json', JSON.stringify(config))]
  },
}

/** Each keeps its upstream connections alive, and is otherwise as it comes. */
export const PEERS = [sluice, nginx, haproxy, caddy]
