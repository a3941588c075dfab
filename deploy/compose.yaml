# Three nodes on one PostgreSQL and one Redis. docs/install.md says how to start it.

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    KEYGATE_DATABASE_URL: postgres://keygate:${POSTGRES_PASSWORD:?set it to letters and digits}@postgres/keygate
    KEYGATE_REDIS_URL: redis://redis
    KEYGATE_ADMIN_TOKEN: ${KEYGATE_ADMIN_TOKEN:?set it to a long random text}
    KEYGATE_MASTER_KEY: ${KEYGATE_MASTER_KEY:?set it to 32 random bytes in base64}
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_started
  restart: unless-stopped
  stop_grace_period: 60s
  read_only: true
  cap_drop: [ALL]

services:
  node1:
    <<: *node
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]
  node2:
    <<: *node
    command: [serve, --role, gateway]
    ports: ["127.0.0.1:8082:8080"]
  node3:
    <<: *node
    command: [serve, --role, gateway]
    ports: ["127.0.0.1:8083:8080"]

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: keygate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, keygate]
      interval: 2s
      retries: 30
    restart: unless-stopped

  redis:
    image: redis:7
    command: [redis-server, --save, ""]
    restart: unless-stopped

volumes:
  postgres:
