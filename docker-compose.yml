# Beatfold on one host, with Kafka and monitoring. docs/deployment.md has the steps.
name: beatfold

x-beatfold: &beatfold
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 20s
  restart: unless-stopped
  logging: &logging
    driver: local

# The password stands apart from the URL, so it may hold any character.
x-database: &database
  BEATFOLD_DATABASE_URL: postgresql://beatfold@postgres/beatfold
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}

# A variable with no value is taken from .env, and left unset if it is not there.
# Samples stay in Postgres unless BEATFOLD_SAMPLES_URL is file:///samples or s3://BUCKET/PREFIX.
x-samples: &samples
  BEATFOLD_SAMPLES_URL:
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_ENDPOINT_URL:
  AWS_REGION:

services:
  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: beatfold
      POSTGRES_DB: beatfold
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    shm_size: 256mb
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new volume listens on its socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=beatfold]
      interval: 5s
      start_period: 60s
    stop_grace_period: 60s
    restart: unless-stopped
    logging: *logging

  kafka:
    image: apache/kafka:3.8.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 30s
      timeout: 20s
      start_period: 60s
    restart: unless-stopped
    logging: *logging

  migrate:
    <<: *beatfold
    command: [migrate]
    environment: *database
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck: { disable: true }
    restart: "no"

  # The API and the workers have the image's health check. Neither waits for Kafka.
  api:
    <<: *beatfold
    command: [api]
    environment:
      <<: [*database, *samples]
    volumes: ["samples:/samples"]
    ports: ["${BEATFOLD_PUBLISH:-127.0.0.1:8000}:8000"]
    depends_on:
      migrate: { condition: service_completed_successfully }

  worker:
    <<: *beatfold
    command: [worker, --port, "8000"]
    environment:
      <<: [*database, *samples]
      BEATFOLD_KAFKA_BROKERS: kafka:9092
      BEATFOLD_KAFKA_REPLICAS: "1"
      BEATFOLD_SMTP_URL:
      BEATFOLD_MAIL_FROM:
      BEATFOLD_PUBLIC_URL:
      BEATFOLD_ALERT_REPEAT_S:
    volumes: ["samples:/samples"]
    depends_on:
      migrate: { condition: service_completed_successfully }
      kafka: { condition: service_started }

  prometheus:
    image: prom/prometheus:v2.53.4
    volumes:
      - ./ops/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s
    restart: unless-stopped
    logging: *logging

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/beatfold.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./ops/grafana/datasource.yml:/etc/grafana/provisioning/datasources/beatfold.yml:ro
      - ./ops/grafana/provider.yml:/etc/grafana/provisioning/dashboards/beatfold.yml:ro
      - ./ops/grafana/dashboard.json:/etc/grafana/dashboards/beatfold.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 15s
      start_period: 30s
    restart: unless-stopped
    logging: *logging

  virtual-study:
    <<: *beatfold
    profiles: [virtual]
    entrypoint: [python, /opt/virtual_study.py]
    command: ["7", /data/token]
    environment: *database
    volumes:
      - ./ops/virtual_study.py:/opt/virtual_study.py:ro
      - virtual-gateway:/data
    depends_on:
      migrate: { condition: service_completed_successfully }
    healthcheck: { disable: true }
    restart: "no"

  virtual-gateway:
    <<: *beatfold
    profiles: [virtual]
    command: [gateway, --virtual, "7"]
    environment:
      BEATFOLD_GATEWAY_URL: http://api:8000
      BEATFOLD_GATEWAY_TOKEN_FILE: /data/token
      BEATFOLD_GATEWAY_DATA_DIR: /data/gateway
    volumes: ["virtual-gateway:/data"]
    depends_on:
      api: { condition: service_healthy }
      virtual-study: { condition: service_completed_successfully }
    healthcheck:
      test: [CMD, beatfold, gateway, status, --check]
      interval: 30s
      start_period: 60s

volumes:
  postgres:
  samples:
  kafka:
  prometheus:
  grafana:
  virtual-gateway:
