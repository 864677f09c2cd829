"""Everything that needs an animal's history: pure functions of its rows in order of recording time.

`history.follow` is the whole method, from top to bottom. The store runs the same functions on the few
rows that one arrival can affect.
"""
