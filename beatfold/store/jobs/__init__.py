"""The analysis work that waits, and the workers that claim it."""
