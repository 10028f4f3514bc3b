import { write } from '../files.mjs'

export default {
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
