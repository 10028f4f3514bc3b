import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { WORKS } from './works.mjs'

/** One nginx worker that serves a file for each kind of work, and never closes a connection for its age. */
export const upstream = {
  name: 'upstream',
  command({ folder, port }) {
    for (const { path, size } of Object.values(WORKS)) writeFileSync(join(folder, path), 'x'.repeat(size))
    const tempPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
    const config = `
      daemon off;
      pid upstream.pid;
      error_log stderr;
      events { worker_connections 4096; }
      http {
        ${tempPaths.join(' ')}
        access_log off;
        open_file_cache max=16;
        keepalive_requests 1000000000;
        server { listen 127.0.0.1:${port}; root .; }
      }`
    writeFileSync(join(folder, 'upstream.conf'), config)
    return ['nginx', '-p', folder, '-c', 'upstream.conf', '-e', 'stderr']
  },
}
