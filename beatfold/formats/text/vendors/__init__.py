"""Text exports whose header has a layout of its own, with one module for each program."""
