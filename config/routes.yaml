# yaml-language-server: $schema=sluice.schema.json
# What is done with which request. The most specific route wins, whatever the order.

routes:
  # /api/hello goes to the upstream's /hello. Also try /api/echo, /api/status/503 and /api/events.
  - name: api
    match:
      prefix: /api
    upstream: demo
    rewrite:
      prefix: /

  # A path variable, and a timeout for this route alone: /slow/200 is answered, /slow/2000 gets 504.
  - name: slow
    match:
      path: /slow/{ms:[0-9]+}
      methods: GET
    upstream: demo
    rewrite:
      path: /delay/{ms}
    timeouts:
      total: 1s

  # The gateway answers by itself.
  - name: ping
    match:
      path: /ping
    respond:
      body: pong

  - name: home
    match:
      path: /
    redirect:
      to: /api/hello
