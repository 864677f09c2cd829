"""Checking an analysis against a reference channel of the same recording."""
