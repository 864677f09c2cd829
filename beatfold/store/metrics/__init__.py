"""The gauges and counters behind the Prometheus metrics."""
