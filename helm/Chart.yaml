apiVersion: v2
name: beatfold
description: The API and workers of Beatfold, for a Postgres and an optional Kafka that you run
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.25.0-0"
