# PostgreSQL and two replicas behind http://127.0.0.1:8000.
# OBHL_TOKEN=... POSTGRES_PASSWORD=... docker compose -f docker/compose.yaml up --build
name: obhl

x-replica: &replica
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    OBHL_DATABASE: postgresql://obhl@database:5432/obhl
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    OBHL_TOKEN: ${OBHL_TOKEN:?choose an access token}
    OBHL_READ_TOKEN: ${OBHL_READ_TOKEN:-}
  depends_on:
    database:
      condition: service_healthy
  init: true
  restart: unless-stopped
  stop_grace_period: 40s

services:
  database:
    image: postgres:17
    environment:
      POSTGRES_USER: obhl
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=obhl"]
      interval: 5s
      retries: 12
    restart: unless-stopped

  replica-1: *replica
  replica-2: *replica

  proxy:
    image: haproxy:3.2-alpine
    environment:
      LISTEN: 0.0.0.0:8000
      REPLICA_1: replica-1:8000
      REPLICA_2: replica-2:8000
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports:
      - "${OBHL_PUBLISH:-127.0.0.1:8000}:8000"
    depends_on:
      - replica-1
      - replica-2
    restart: unless-stopped

volumes:
  database:
