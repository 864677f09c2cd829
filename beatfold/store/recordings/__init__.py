"""Recordings, their analyses, and people's verdicts on them."""
