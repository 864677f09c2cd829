"""One module for each command or group, with a `register(app)` that adds it.

All of them load for `--help`, so each imports what does the work inside its command.
"""

ANALYSE = "Analyse files"
SERVE = "Run the service"
COLLECT = "Collect recordings"
ADMINISTER = "Administer"
LEARN = "Train and calibrate"

SECTIONS = (SERVE, ANALYSE, COLLECT, ADMINISTER, LEARN)
