"""When an animal needs attention.

A kind of alert is a name in `kinds` and a rule in `rules`. `tracking` runs the rules over an animal's
recordings. Decompensation needs a baseline of weeks, and has a package of its own.
"""
