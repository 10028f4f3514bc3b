# yaml-language-server: $schema=../../config/sluice.schema.json
# The gateway of compose.yaml. Save a change, and it is reloaded.

upstreams:
  sample:
    url: http://upstream:3000
    pool: { maxConnections: 16 }
    health: { path: /hello }

routes:
  # Try /api/hello, /api/echo, /api/status/503 and /api/events.
  - name: api
    match: { prefix: /api }
    upstream: sample
    rewrite: { prefix: / }

  # /slow/200 is answered, and /slow/9000 gets 504. Many at once fill the pool.
  - name: slow
    match: { path: "/slow/{ms:[0-9]+}" }
    upstream: sample
    rewrite: { path: "/delay/{ms}" }
    timeouts: { total: 5s }
