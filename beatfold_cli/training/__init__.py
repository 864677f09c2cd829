"""One module for each subcommand of `beatfold train`, with a `register(group)` that adds it.

All of them load for `--help`, so each imports what does the work inside its command.
"""
