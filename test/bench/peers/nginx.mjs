import { nginxCommand } from '../files.mjs'

function handling({ cache, files, grpc, webSocket }) {
  if (files) return `root ${files};`
  if (grpc) return 'grpc_pass grpc://app;'
  const proxy = 'proxy_pass http://app; proxy_http_version 1.1;'
  if (webSocket) return `${proxy} proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;`
  return `${proxy} proxy_set_header Connection ""; ${cache ? 'proxy_cache pages;' : ''}`
}

/** By default it ends a connection after 1,000 requests, and version 1.22 leaves TLS 1.3 off. */
const tlsLines = ({ cert, key }) => `
  ssl_certificate ${cert};
  ssl_certificate_key ${key};
  ssl_protocols TLSv1.2 TLSv1.3;
  keepalive_requests 1000000000;`

export default {
  name: 'nginx',
  program: 'nginx',
  offers: ['tls', 'cache', 'files', 'grpc', 'webSocket'],
  command({ folder, port, upstreamPort, clients, tls, ...features }) {
    const http = `
      upstream app { server 127.0.0.1:${upstreamPort}; keepalive ${clients ?? 128}; }
      ${features.cache ? `proxy_cache_path cache-${port} keys_zone=pages:1m;` : ''}
      server {
        listen 127.0.0.1:${port} backlog=4096 ${tls ? 'ssl http2' : ''};
        ${tls ? tlsLines(tls) : ''}
        location / { ${handling(features)} }
      }`
    return nginxCommand(folder, 'proxy', http, clients && 2 * clients + 100)
  },
}
