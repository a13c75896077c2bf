# PostgreSQL with the extension, a sidecar, and sample data. See docs/packaging.md.

x-build: &build
  context: .
  dockerfile: packaging/docker/Dockerfile
  args:
    BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    GO_IMAGE: ${GO_IMAGE:-golang:1.26-bookworm}

services:
  postgres:
    build:
      <<: *build
      target: postgres
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-postgres}
      SIDECAR_PASSWORD: ${SIDECAR_PASSWORD:-pgsketch}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5433}:5432
    volumes:
      - data:/var/lib/postgresql/volume
      - socket:/run/pgsketch
    healthcheck:
      # Over TCP, because the server that loads the sample listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1]
      interval: 2s
      start_period: 5m
    cap_drop: [ALL]
    restart: unless-stopped

  sidecar:
    build:
      <<: *build
      target: sidecar
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      PGHOST: postgres
      PGDATABASE: shop
      PGUSER: pgsketch
      PGPASSWORD: ${SIDECAR_PASSWORD:-pgsketch}
      PGSKETCH_METRICS: 0.0.0.0:9188
    ports:
      - 127.0.0.1:${METRICS_PORT:-9188}:9188
    volumes:
      - state:/var/lib/pgsketch
      - socket:/run/pgsketch
    healthcheck:
      # The image has no HTTP client but bash.
      test:
        - CMD
        - bash
        - -c
        - exec 3<>/dev/tcp/127.0.0.1/9188 && printf 'GET /healthz HTTP/1.0\r\n\r\n' >&3 && grep -q ' 200 ' <&3
      interval: 2s
      start_period: 1m
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 2m
    restart: unless-stopped

volumes:
  data:
  socket:
  state:
