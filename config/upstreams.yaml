# yaml-language-server: $schema=sluice.schema.json
# The services behind the gateway. Each has a connection pool of its own, so a stuck one does not slow the others.

# For every upstream that does not say otherwise.
defaults:
  timeouts:
    connect: 5s
    read: 60s # the longest silence while an answer is awaited or read
  retry:
    attempts: 3 # in all. A POST that may have arrived is never sent again

upstreams:
  # The sample service that `sluice --demo` starts. Put your own in its place.
  demo:
    url: http://127.0.0.1:${SLUICE_DEMO_PORT:-3900}
    pool:
      maxConnections: 64 # further requests wait their turn
      ttl: 5m # an older connection starts no request
      idleTimeout: 30s
    headers:
      request:
        set:
          x-client: "{clientIp}"

  # orders:
  #   url: https://orders.internal/api # the path prefixes every request
  #   auth:
  #     bearer: ${ORDERS_TOKEN} # from the environment; ${file:orders.token} reads a file
  #   errors:
  #     - when: { status: 5xx }
  #       status: 502
  #       detail: orders answered {status}
