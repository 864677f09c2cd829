"""Whatever needs an animal's history: pure functions of its rows in order of recording time.

`story.follow` reads from top to bottom as the whole method. The store runs the same functions on the few
rows that one arrival can affect.
"""
