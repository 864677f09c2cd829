"""What the gateway's benchmarks stand on: its process, its adapter, and the things that fail around it."""
