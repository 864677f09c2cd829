"""The Prometheus metrics that `GET /metrics` serves."""
