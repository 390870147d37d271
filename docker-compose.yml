x-transfqi: &transfqi
  build: .
  init: true
  restart: unless-stopped
  # Longer than TRANSFQI_DRAIN_SECONDS (25), so that a stop can drain before Docker kills.
  stop_grace_period: 40s
  depends_on:
    postgres:
      condition: service_healthy
  volumes:
    - files:/data
    - /tmp # Uploads pass through here, so it is a disk volume and not memory.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-state: &state
  TRANSFQI_HOME: /home/transfqi/.transfqi
  TRANSFQI_STORAGE_URL: /data
  TRANSFQI_DATABASE_URL: postgresql://transfqi@postgres/transfqi
  PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

services:
  api:
    <<: *transfqi
    command: [serve, --host, 0.0.0.0, --no-worker]
    environment:
      <<: *state
      TRANSFQI_API_KEY: ${TRANSFQI_API_KEY:?choose a key for the API}
    ports:
      - "127.0.0.1:${PORT:-8000}:8000"

  worker:
    <<: *transfqi
    command: [worker]
    environment: *state
    healthcheck:
      disable: true # The image's check asks the API, and a worker has none.

  postgres:
    image: postgres:15-trixie
    restart: unless-stopped
    environment:
      POSTGRES_USER: transfqi
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new database listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, transfqi]
      interval: 2s
      retries: 30

volumes:
  database:
  files:
