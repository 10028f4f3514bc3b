import { nginxCommand } from '../files.mjs'

export default {
  name: 'nginx',
  program: 'nginx',
  command({ folder, port, upstreamPort }) {
    const http = `
      upstream app { server 127.0.0.1:${upstreamPort}; keepalive 128; }
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }
      }`
    return nginxCommand(folder, 'proxy', http)
  },
}
