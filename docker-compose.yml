# relsync on one machine. Run make image first. docs/deploy.md lists the variables.
version: "2.4"

x-health: &health {interval: 2s, timeout: 12s, retries: 60}

x-spicedb: &spicedb
  image: ${SPICEDB_IMAGE:-authzed/spicedb:v1.56.2}
  environment:
    SPICEDB_DATASTORE_ENGINE: postgres
    SPICEDB_DATASTORE_CONN_URI: postgres://postgres:${POSTGRES_PASSWORD:-local-password}@postgres/postgres?sslmode=disable
    SPICEDB_GRPC_PRESHARED_KEY: ${SPICEDB_KEY:-local-key}

x-relsync: &relsync
  image: ${RELSYNC_IMAGE:-relsync:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 40s
  volumes: ["${POLICY_DIR:-./examples/quickstart/policy}:/policy:ro", /tmp]
  environment:
    RELSYNC_POLICY: /policy
    RELSYNC_NATS_URL: nats://nats:4222
    RELSYNC_SPICEDB_ENDPOINT: spicedb:50051
    RELSYNC_SPICEDB_KEY: ${SPICEDB_KEY:-local-key}
    RELSYNC_SPICEDB_INSECURE: "true"
    RELSYNC_LISTEN: :7602
    RELSYNC_OIDC_ISSUER: ${OIDC_ISSUER:-http://issuer:7602/dev-issuer}
    RELSYNC_OIDC_AUDIENCE: ${OIDC_AUDIENCE:-relsync}
  healthcheck: {<<: *health, test: [CMD, relsync, ready, "127.0.0.1:7602"]}
  depends_on:
    nats: {condition: service_healthy}
    spicedb: {condition: service_healthy}

services:
  nats:
    image: ${NATS_IMAGE:-nats:2.15.3-alpine}
    command: [--config, /etc/nats/relsync.conf]
    restart: unless-stopped
    ports: ["127.0.0.1:${NATS_PORT:-4222}:4222"]
    volumes: ["nats:/data", "./examples/nats.conf:/etc/nats/relsync.conf:ro"]
    healthcheck: {<<: *health, test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]}

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15.18-bookworm}
    command: [postgres, -c, track_commit_timestamp=on]
    restart: unless-stopped
    stop_signal: SIGINT
    environment: {POSTGRES_PASSWORD: "${POSTGRES_PASSWORD:-local-password}"}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: {<<: *health, test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres]}

  migrate:
    <<: *spicedb
    command: [datastore, migrate, head, --skip-release-check]
    depends_on:
      postgres: {condition: service_healthy}

  spicedb:
    <<: *spicedb
    command: [serve, --telemetry-endpoint=, --skip-release-check]
    restart: unless-stopped
    ports: ["127.0.0.1:${SPICEDB_PORT:-50051}:50051"]
    healthcheck: {<<: *health, test: [CMD, grpc_health_probe, "-addr=127.0.0.1:50051"]}
    depends_on:
      migrate: {condition: service_completed_successfully}

  worker-1: {<<: *relsync, command: [worker]}
  worker-2: {<<: *relsync, command: [worker]}

  api:
    <<: *relsync
    command: [server, --prevent-escalation]
    ports: ["127.0.0.1:${API_PORT:-7602}:7602"]

  # Signs tokens for trying the API. Once OIDC_ISSUER names a real issuer, nothing trusts it.
  issuer:
    <<: *relsync
    command: [dev, issuer, --oidc-issuer, "http://issuer:7602/dev-issuer"]
    working_dir: /keys
    tmpfs: ["/keys:uid=65532"]
    depends_on: {}

volumes:
  nats: {}
  postgres: {}
