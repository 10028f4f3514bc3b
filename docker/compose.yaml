# A gateway, a sample upstream, Prometheus and Grafana: docker compose -f docker/compose.yaml up --build
# Every port is published on loopback alone, as nothing here asks for a password.
name: sluice

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  gateway:
    <<: *confined
    build: ..
    ports:
      - "127.0.0.1:8080:8080"
      - "127.0.0.1:9464:9464"
    volumes:
      - ./gateway:/etc/sluice:ro
    stop_grace_period: 30s # more than server.shutdown's delay and grace together
    depends_on:
      upstream: { condition: service_healthy }

  # The service of `sluice --demo`, in a container of its own. Put yours in its place.
  upstream:
    <<: *confined
    build: ..
    entrypoint: [node, /app/docker/sample-upstream.mjs]
    init: true # as process 1, Node would ignore SIGTERM
    environment:
      PORT: "3000"
      SLUICE_HEALTH_URL: http://127.0.0.1:3000/hello
    volumes:
      - ./sample-upstream.mjs:/app/docker/sample-upstream.mjs:ro

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    ports:
      - "127.0.0.1:3000:3000"
    environment:
      # Anyone may look, and nobody can sign in with the default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sluice.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    tmpfs: [/tmp]
    depends_on: [prometheus]

volumes:
  prometheus:
  grafana:
