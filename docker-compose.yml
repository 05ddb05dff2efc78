# `docker compose up` runs the demo stream, with the page and REST at http://127.0.0.1:8000.
# The variables below are optional; docs/reference/operations.md describes them.
name: escd

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    options: { max-size: 10m, max-file: "5" }

# Any one token guards both services.
x-token: &token ${ESCD_TOKEN:-${ESCD_ADMIN_TOKEN:-${ESCD_READ_TOKEN:-${ESCD_APPEND_TOKEN:-}}}}

x-healthcheck: &healthcheck
  interval: 10s
  timeout: 8s
  retries: 3
  start_period: 60s

services:
  lab:
    <<: *service
    command: [escd, lab]
    environment:
      ESCD_DATA: /data
      ESCD_LISTEN: 0.0.0.0:50051
      # The port is published on loopback only. Set ESCD_TOKEN before you publish it wider.
      ESCD_INSECURE: "true"
      ESCD_DEMO: "true"
      ESCD_CONFIG: ${ESCD_CONFIG:+/config/${ESCD_CONFIG}}
      ESCD_TOKEN: *token
      ESCD_READ_TOKEN: ${ESCD_READ_TOKEN:-}
      ESCD_APPEND_TOKEN: ${ESCD_APPEND_TOKEN:-}
      ESCD_ADMIN_TOKEN: ${ESCD_ADMIN_TOKEN:-}
      ESCD_RETAIN_DAYS: ${ESCD_RETAIN_DAYS:-}
      ESCD_RETAIN_RECORDS: ${ESCD_RETAIN_RECORDS:-}
      ESCD_KEEP_FREE: ${ESCD_KEEP_FREE:-}
      QISKIT_IBM_TOKEN: ${QISKIT_IBM_TOKEN:-}
      QISKIT_IBM_INSTANCE: ${QISKIT_IBM_INSTANCE:-}
    volumes:
      - lab-data:/data
      - ${ESCD_CONFIG_DIR:-./examples}:/config:ro
    ports: ["127.0.0.1:${ESCD_GRPC_PORT:-50051}:50051"]
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -m, escd_lab.probe]

  verifier:
    <<: *service
    command: [escd, verifier]
    environment:
      ESCD_DATA: /data
      ESCD_LISTEN: 0.0.0.0:8000
      ESCD_INSECURE: "true"
      ESCD_ALLOWED_HOST: verifier
      ESCD_LAB: lab:50051
      ESCD_LAB_TOKEN: ${ESCD_READ_TOKEN:-}
      ESCD_TOKEN: *token
      ESCD_PUBLIC_URL: ${ESCD_PUBLIC_URL:-http://127.0.0.1:${ESCD_HTTP_PORT:-8000}}
      ESCD_WEBHOOK_ALLOW: ${ESCD_WEBHOOK_ALLOW:-}
    volumes:
      - verifier-data:/data
    ports: ["127.0.0.1:${ESCD_HTTP_PORT:-8000}:8000"]
    # Lets a webhook reach a receiver on the host.
    extra_hosts: ["host.docker.internal:host-gateway"]
    healthcheck:
      <<: *healthcheck
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')

volumes:
  lab-data:
  verifier-data:
