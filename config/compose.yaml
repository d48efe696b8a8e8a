# The fines example with PostgreSQL and Apache Kafka, for one machine. See docs/deployment.md.
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16) HTTP_TOKEN=$(openssl rand -hex 16)
#   docker compose -f config/compose.yaml up --build
name: stateroom

services:
  worker:
    build: ..
    init: true
    restart: unless-stopped
    # Longer than SHUTDOWN_TIMEOUT_MS.
    stop_grace_period: 30s
    environment:
      DATABASE_URL: postgresql://app:${POSTGRES_PASSWORD:?set it to letters and digits}@postgres:5432/app
      KAFKA_BROKERS: kafka:19092
      KAFKA_TOPICS: fines
      HTTP_HOST: 0.0.0.0
      HTTP_TOKEN: ${HTTP_TOKEN:?set it to a long random text}
    ports:
      - 127.0.0.1:8080:8080
    # Only so that they start too: the worker waits for each by itself.
    depends_on: [postgres, create-topic]

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: app
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to letters and digits}
    volumes:
      - postgres:/var/lib/postgresql

  kafka:
    image: apache/kafka:3.9.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      # On a volume, since the positions in PostgreSQL must not outlive the log that they point into.
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server localhost:19092 --list
      interval: 15s
      timeout: 15s
      start_period: 60s

  create-topic:
    image: apache/kafka:3.9.1
    command: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists --topic fines --partitions 4
    depends_on:
      kafka:
        condition: service_healthy

volumes:
  postgres:
  kafka:
