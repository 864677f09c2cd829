"""The analysis worker, the outbox relay and the sweep."""
