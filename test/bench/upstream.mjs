import { nginxCommand, nodeCommand, write } from './files.mjs'
import { ORDER, REQUESTS } from './requests.mjs'

/** One nginx worker that answers each kind of request, with no practical limit on a connection's requests. */
export const upstream = {
  name: 'upstream',
  command({ folder, port }) {
    const { small, large, post, cached } = REQUESTS
    for (const { path, size } of [small, large]) write(folder, path, 'x'.repeat(size))
    const http = `
      open_file_cache max=16;
      keepalive_requests 1000000000;
      server {
        listen 127.0.0.1:${port} backlog=4096;
        root .;
        location = ${post.path} { return 200 ${'x'.repeat(post.size)}; }
        location = ${cached.path} {
          add_header Cache-Control "public, max-age=3600";
          add_header X-Copy $request_id;
          return 200 ${'x'.repeat(cached.size)};
        }
        location /orders/ { default_type application/json; return 200 '${JSON.stringify(ORDER)}'; }
      }`
    return nginxCommand(folder, 'upstream', http, 16_384)
  },
}

/** Answers a unary call with its own message, once it has all of it. */
export const grpcUpstream = {
  name: 'gRPC upstream',
  command: ({ port }) =>
    nodeCommand(`
      import { createServer } from 'node:http2'
      createServer().on('stream', (stream) => {
        const chunks = []
        stream.on('error', () => {}).on('data', (chunk) => chunks.push(chunk))
        stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }))
        stream.on('end', () => {
          if (stream.closed) return
          stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true })
          stream.end(Buffer.concat(chunks))
        })
      }).listen(${port}, '127.0.0.1')`),
}

export const webSocketUpstream = {
  name: 'WebSocket upstream',
  command: ({ port }) =>
    nodeCommand(`
      import { WebSocketServer } from ${JSON.stringify(import.meta.resolve('ws'))}
      new WebSocketServer({ host: '127.0.0.1', port: ${port} }).on('connection', (socket) => {
        socket.on('error', () => {}).on('message', (data, binary) => socket.send(data, { binary }))
      })`),
}
