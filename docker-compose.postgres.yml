# PostgreSQL and two verifiers, on ports 8000 and 8001:
#
#   POSTGRES_PASSWORD=... docker compose -f docker-compose.yml -f docker-compose.postgres.yml up
#
# Data in the SQLite volumes is not carried over.

x-on-postgres: &on-postgres
  environment:
    ESCD_DATA: postgresql://escd@postgres:5432/escd
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
  depends_on:
    postgres: { condition: service_healthy }

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    user: postgres
    environment:
      POSTGRES_USER: escd
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - postgres-data:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=escd]
      interval: 5s
      retries: 12

  lab: *on-postgres

  verifier: *on-postgres

  verifier-2:
    <<: *on-postgres
    extends: { file: docker-compose.yml, service: verifier }
    ports: !override ["127.0.0.1:${ESCD_SECOND_HTTP_PORT:-8001}:8000"]
    volumes: !reset []

volumes:
  postgres-data:
