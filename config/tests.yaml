# yaml-language-server: $schema=sluice.schema.json
# Requests, and what must become of them. `sluice check` runs these, with no network.
# `sluice explain GET /slow/200` tells the whole story of one.

tests:
  - request: GET /api/hello?name=you
    expect: { route: api, upstream: demo, path: "/hello?name=you" }

  - request: GET /slow/200
    expect: { route: slow, path: /delay/200 }

  - request: POST /slow/200
    expect: { status: 405 }

  - request: GET /ping
    expect: { route: ping, status: 200 }
