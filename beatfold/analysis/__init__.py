"""From one recording to its markers and verdict: no I/O, clock, history or unseeded randomness."""
