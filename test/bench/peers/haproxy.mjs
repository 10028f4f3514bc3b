import { write } from '../files.mjs'

/** Checks the signature, the issuer, the audience and the expiry, for each request. */
function tokenRules({ keyFile, issuer, audience }) {
  const claim = (name, type = '') => `var(txn.token),jwt_payload_query('$.${name}'${type})`
  return `
        http-request set-var(txn.token) http_auth_bearer
        http-request set-var(txn.now) date
        http-request deny status 401 unless { var(txn.token),jwt_verify(RS256,"${keyFile}") -m int 1 }
        http-request deny status 401 unless { ${claim('iss')} -m str ${issuer} } { ${claim('aud')} -m str ${audience} }
        http-request deny status 401 unless { ${claim('exp', ",'int'")},sub(txn.now) -m int gt 0 }`
}

export default {
  name: 'HAProxy',
  program: 'haproxy',
  offers: ['tls', 'token', 'grpc', 'webSocket'],
  command({ folder, port, upstreamPort, tls, token, grpc }) {
    const config = `
      defaults
        mode http
        timeout connect 5s
        timeout client 60s
        timeout server 60s
      listen app
        bind 127.0.0.1:${port} ${tls ? `ssl crt ${tls.both} alpn h2,http/1.1` : ''}
        ${token ? tokenRules(token) : ''}
        server app 127.0.0.1:${upstreamPort} ${grpc ? 'proto h2' : ''}\n`
    return ['haproxy', '-db', '-f', write(folder, 'haproxy.cfg', config)]
  },
}
