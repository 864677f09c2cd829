"""How work in the outbox reaches a worker: straight from Postgres, or by way of Kafka."""
